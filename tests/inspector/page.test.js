import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { GSTAR, launch, serve, settled } from "./harness.js";

const folder = mkdtempSync(join(tmpdir(), "gstar-inspector-"));
const token = "a-token-for-this-test";
writeFileSync(join(folder, "tokens"), token);
const [server, browser] = await Promise.all([
  serve("--token-file", join(folder, "tokens"), "--models", "examples/knowledge"),
  launch(),
]);
after(async () => {
  await browser.close();
  server.stop();
  rmSync(folder, { recursive: true });
});

/** Runs a test on a fresh page, which must throw nothing, open no dialog and ask no other host. */
const pageTest = (name, body) => test(name, async () => {
  const page = await browser.newPage({ httpCredentials: { username: "", password: token } });
  const faults = [];
  page.setDefaultTimeout(20_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => (faults.push("dialog"), dialog.dismiss()));
  page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(server.url) || faults.push(request.url()));
  const texts = async (selector) => (await settled(page), page.locator(selector).allTextContents());
  await page.goto(server.url);
  await settled(page);
  await body({ page, texts, pick: (name) => page.getByRole("button", { name }).click() });
  assert.deepEqual(faults, []);
  await page.close();
});

const drop = (page, name, text) => page.evaluate(([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}, [name, text]);

test("the page and its calls need the server's token", async () => {
  for (const [path, method] of [["", "GET"], ["inspector/examples", "GET"], ["inspector/decode", "POST"]]) {
    assert.equal((await fetch(server.url + path, { method })).status, 401);
  }
});

test("a form on another site cannot post", async () => {
  const headers = { authorization: `Bearer ${token}`, "content-type": "text/plain" };
  assert.equal((await fetch(`${server.url}inspector/read`, { method: "POST", headers, body: "a" })).status, 415);
});

pageTest("every example decodes without complaint", async ({ page, texts, pick }) => {
  const seen = new Set();
  for (const title of await page.locator("#examples button").allTextContents()) {
    await pick(title);
    assert.deepEqual(await texts("#messages p"), [], title);
    seen.add((await texts(".after"))[0]);
  }
  assert.equal(seen.size, 5);
});

pageTest("a scan shows its path, corrections, scores, arcs and bindings", async ({ page, texts }) => {
  const [text] = await texts(".after");
  assert.equal((await texts("#lattice .chosen text")).join("").replaceAll("∅", ""), text);
  assert.ok((await texts("#lattice .corrected text")).includes("図"));
  assert.deepEqual(await texts("#readings th"), ["", "Recognizer", "Grammar", "N-gram", "Total", "Right"]);
  assert.ok((await page.locator("#parse .dependency").count()) >= 4);
  assert.ok((await texts("#patterns dd")).includes("本"));
  await page.locator("button.reading").nth(1).click();
  assert.notEqual((await texts(".after"))[0], text);
});

pageTest("a weight changes the result", async ({ page, texts }) => {
  const [printed] = await texts(".before");
  await page.locator("input[name=language]").fill("0");
  assert.deepEqual(await texts(".after"), [printed]);
});

pageTest("editing the grammar changes the result, and errors name their place", async ({ page, texts, pick }) => {
  await pick("Speech under a grammar");
  assert.deepEqual(await texts(".after"), ["these trains leave a station"]);
  await page.locator(".file summary span").click();
  const editor = page.locator(".file textarea");
  await editor.fill((await editor.inputValue()).replaceAll("[NUM=?n]", ""));
  assert.deepEqual(await texts(".after"), ["these train leave a stations"]);
  await editor.fill("S -> NP[NUM");
  assert.match((await texts(".error"))[0], /english\.fcfg.*line 1, column 12/);
});

pageTest("dictionaries and the threshold decide what is kept", async ({ page, texts, pick }) => {
  await pick("Dictionaries and scorers");
  const parses = async () => parseInt((await texts(".facts span")).find((fact) => fact.includes("parse")));
  assert.ok((await texts(".analysis.dropped")).length > 0);
  const pruned = await parses();
  await page.locator("input[name=threshold]").fill("0");
  assert.deepEqual(await texts(".analysis.dropped"), []);
  const unpruned = await parses();
  await page.getByLabel("Use frames.tsv").uncheck();
  assert.ok(pruned < unpruned && unpruned < (await parses()));
  await page.locator("#add").selectOption("attachment.rhai");
  assert.ok((await texts("#clues th")).includes("attachment"));
});

pageTest("markup in any input is shown as text", async ({ page, texts }) => {
  const hostile = `<script>alert(1)</script><img src=x onerror="alert(2)">`;
  const intruders = () => page.locator("main :is(script, img), aside :is(script, img)").count();
  await page.locator("#input").fill(`これは${hostile}です`);
  assert.deepEqual(await texts(".after"), [`これは${hostile}です`]);
  assert.equal(await intruders(), 0);
  await page.locator("#input").fill("<script>alert(1)</script>");
  assert.deepEqual(await texts(".after"), ["<script>alert(1)</script>"]);

  const line = JSON.stringify({ id: hostile, kind: "slots", unit: "word", frames: [[[hostile, 0.6], ["b", 0.4]]] });
  await drop(page, `${hostile}.jsonl`, `${line}\n${line}`);
  await drop(page, `${hostile}.fcfg`, `S[A='${hostile}'] -> '${hostile}' | 'b'`);
  await page.locator("#parse pre").waitFor();
  for (const place of [".after", "#lattice", "#parse .word", "#parse pre", "#readings", "#spans", "#segment", ".file summary"]) {
    assert.ok((await texts(place))[0].includes(hostile), place);
  }
  await page.locator(".file summary span").first().click();
  await page.locator(".file textarea").first().fill("->");
  assert.ok((await texts(".error"))[0].includes(hostile));
  assert.equal(await intruders(), 0);
});

pageTest("a marked reading of a dropped file downloads as data that gstar reads", async ({ page, texts }) => {
  await drop(page, "lines.jsonl", '{"kind":"slots","frames":[[["東",1]],[["亰",0.55],["京",0.45]]]}\n{"text":"大阪"}');
  assert.deepEqual(await texts(".after"), ["東京"]);
  await page.locator("button.right").first().click();
  await page.locator("#segment").selectOption("1");
  await settled(page);
  await page.locator("#truth").fill("大坂");
  await page.locator("#truth").press("Enter");
  const [download] = await Promise.all([page.waitForEvent("download"), page.locator("#download").click()]);
  const path = join(folder, download.suggestedFilename());
  await download.saveAs(path);
  const lines = readFileSync(path, "utf8").trim().split("\n").map((line) => JSON.parse(line));
  assert.deepEqual(lines.map((line) => line.truth), ["東京", "大坂"]);
  assert.deepEqual(lines[0].frames, [[["東", 1]], [["亰", 0.55], ["京", 0.45]]]);
  assert.equal(execFileSync(GSTAR, ["decode", path], { encoding: "utf8" }), "東京\n大阪\n");
});

pageTest("a marked analysis downloads with the clues that tell it apart", async ({ page, texts, pick }) => {
  await pick("Dictionaries and scorers");
  await page.locator("input[name=threshold]").fill("0");
  await texts("#readings");
  await page.locator("button.right").nth(1).click();
  const [download] = await Promise.all([page.waitForEvent("download"), page.locator("#download").click()]);
  const path = join(folder, "analysis.jsonl");
  await download.saveAs(path);
  const flags = ["--grammar", "examples/knowledge/japanese.fcfg", "--out", join(folder, "learned.tsv")];
  execFileSync(GSTAR, ["train", "preferences", path, ...flags]);
  assert.match(readFileSync(join(folder, "learned.tsv"), "utf8"), /\/で\//);
});

pageTest("a long file is read a batch at a time", async ({ page, texts, pick }) => {
  const lines = Array.from({ length: 230 }, (_, nth) => `${nth}番の猫`);
  await drop(page, "long.txt", lines.join("\n"));
  assert.deepEqual(await texts("#segment option"), lines.slice(0, 200));
  await pick("Read more segments");
  assert.deepEqual(await texts("#segment option"), lines);
  assert.match((await texts("#headline"))[0], /200番の猫/);
  assert.equal(await page.locator("#more").isVisible(), false);
});
