// Saves a picture of the page: node screenshot.js OUT.png [EXAMPLE] [light|dark] [WIDTH]

import { launch, serve, settled } from "./harness.js";

const [path, example, colorScheme = "light", width = 1360] = process.argv.slice(2);
const [server, browser] = await Promise.all([serve(), launch()]);
try {
  const page = await browser.newPage({ viewport: { width: Number(width), height: 800 }, colorScheme });
  await page.goto(server.url);
  await settled(page);
  if (example) await page.getByRole("button", { name: example }).click();
  await settled(page);
  await page.screenshot({ path, fullPage: true });
} finally {
  await browser.close();
  server.stop();
}
