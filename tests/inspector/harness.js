// Starts a gstar server and a headless Chromium. GSTAR and CHROMIUM name their programs.

import { execFileSync, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";

export const GSTAR = process.env.GSTAR ?? "target/debug/gstar";

export async function serve(...flags) {
  const addresses = ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"];
  const server = spawn(GSTAR, ["serve", ...addresses, ...flags], { stdio: ["ignore", "inherit", "pipe"] });
  const log = [];
  for await (const line of createInterface(server.stderr)) {
    log.push(line);
    if (line.includes('"admin_listen"')) {
      server.stderr.resume();
      return { url: `http://${JSON.parse(line).admin_listen}/`, stop: () => server.kill() };
    }
  }
  throw new Error(`the server did not start:\n${log.join("\n")}`);
}

export const launch = () => chromium.launch({
  executablePath: process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  headless: true,
  args: ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync"],
});

/** Waits until the page shows the answer to its latest change. */
export const settled = (page) => page.locator("body:not([aria-busy]):has(#headline, .error)").waitFor();
