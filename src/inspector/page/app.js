// The page's state and controls. Every change decodes again, and the newest answer is shown.

import { $, html } from "./dom.js";
import { cards } from "./views.js";

const ALTERNATIVES = 6;

/** Each weight's label and range, and where its slider rests while the profile decides. */
const WEIGHTS = {
  language: ["Language", 0, 2, 1],
  grammar: ["Grammar", 0, 2, 1],
  ngram: ["N-gram", 0, 2, 1],
  lengthBonus: ["Length bonus", -5, 5, 0],
  blankPenalty: ["Blank penalty", 0, 8, 4],
};

/** Each kind of knowledge file: its label, and the name and hint of a new one. */
const ROLES = {
  grammar: ["Grammar", "grammar.fcfg", "S -> NP[NUM=?n] VP[NUM=?n]"],
  dictionary: ["Feature dictionary", "dictionary.tsv", "word ⇥ part of speech ⇥ [SEM=food]"],
  scorer: ["Scorer", "scores.tsv", "お金/を/賭ける ⇥ 2.5"],
  patterns: ["Patterns", "my.patterns", "N1はN2をV3"],
  phrases: ["Phrases", "phrases.txt", "One phrase a line"],
};

const state = {
  /** The input's segments, each with what its format implies and the line that would save it. */
  records: [],
  notes: [],
  weights: {},
  preferences: {},
  /** Each has a role, a name, whether it is off, and its text unless it is in the model folder. */
  files: [],
  example: null,
  result: null,
  selected: 0,
  /** The right readings, by their record's line. */
  marks: new Map(),
};

const record = () => state.records[$("segment").value || 0];
const lineOf = (record) => JSON.stringify(record?.line);

async function request(path, options) {
  const response = await fetch(new URL(`inspector/${path}`, location.origin + location.pathname), options);
  if (!response.ok) throw new Error((await response.text()) || response.statusText);
  return response.json();
}

const post = (path, type, body, signal) =>
  request(path, { method: "POST", headers: { "content-type": type }, body, signal });

function say(errors, warnings = []) {
  const line = (kind) => (text) => html("p", { class: kind }, text);
  $("messages").replaceChildren(...errors.map(line("error")), ...warnings.map(line("warning")));
  $("result").classList.toggle("stale", errors.length > 0);
}

/** The page asks for alternatives and dependencies whether or not the input can have any. */
const concernsUser = (warning) => !/^(nbest|dependencies) has no effect/.test(warning);

let running = new AbortController();
/** Input that has yet to be read: its content, and how many of its segments the page already has. */
let unread = null;

/** Reads any new input and decodes it, after a pause in which a later change can take over. */
async function refresh(pause = 120) {
  running.abort();
  const { signal } = (running = new AbortController());
  document.body.setAttribute("aria-busy", "true");
  try {
    await new Promise((resume) => setTimeout(resume, pause));
    if (unread) showRecords(await post(`read?skip=${unread.skip}`, "application/octet-stream", unread.content, signal));
    const started = performance.now();
    const body = record() && JSON.stringify({ config: config(), segments: [record().segment] });
    const result = body && (await post("decode", "application/json", body, signal)).results[0];
    $("status").value = result ? `${Math.round(performance.now() - started)} ms` : "";
    say(result?.error ? [result.error.message] : [], [...state.notes, ...(result?.warnings ?? []).filter(concernsUser)]);
    if (!result?.error) show({ result, selected: 0 });
  } catch (error) {
    if (!signal.aborted) say([error.message]);
  }
  if (!signal.aborted) document.body.removeAttribute("aria-busy");
}

function config() {
  const sources = (role) => state.files
    .filter((file) => file.role === role && !file.off && file.text?.trim() !== "")
    .map(({ name, text }) => ({ name, text }));
  const [grammar, scorers, patterns] = [sources("grammar").at(-1), sources("scorer"), sources("patterns")];
  return {
    ...record().config,
    model: $("model").value,
    profile: $("profile").value ? { name: $("profile").value } : record().config?.profile,
    preset: $("preset").value,
    reading: $("reading").checked,
    weights: state.weights,
    nbest: ALTERNATIVES,
    explain: true,
    listClues: Boolean(scorers.length || grammar?.name.endsWith(".fcfg")),
    dependencies: !grammar,
    grammar,
    featureDictionaries: sources("dictionary"),
    patterns: patterns.length ? { dictionaries: patterns, maxInterpretations: 4 } : undefined,
    phraseLists: sources("phrases"),
    preferences: scorers.length ? { ...state.preferences, scorers, formula: $("formula").value } : undefined,
  };
}

function show(changes) {
  Object.assign(state, changes);
  const truth = state.marks.get(lineOf(record()));
  const actions = { selected: state.selected, select: (selected) => show({ selected }), truth, mark };
  $("result").replaceChildren(...(state.result ? cards(state.result, actions) : []));
  const correction = document.querySelector("#lattice .corrected rect");
  if (correction) {
    const pane = correction.closest(".scroll");
    const beyond = correction.getBoundingClientRect().right - pane.getBoundingClientRect().right;
    if (beyond > 0) pane.scrollLeft = beyond + pane.clientWidth / 2;
  }
  $("truth").value = truth?.text ?? "";
  $("download").disabled = state.marks.size === 0;
  $("download").textContent = `Download tuning data${state.marks.size ? ` (${state.marks.size})` : ""}`;
}

function mark(truth) {
  if (truth && record()) state.marks.set(lineOf(record()), truth);
  else state.marks.delete(lineOf(record()));
  show();
}

function download() {
  const lines = [...state.marks].map(([line, { text, clues }]) =>
    JSON.stringify({ ...JSON.parse(line), truth: text, clues: clues.length ? clues : undefined }) + "\n");
  const href = URL.createObjectURL(new Blob(lines, { type: "application/jsonl" }));
  html("a", { href, download: "tuning.jsonl" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function showRecords({ records: added, notes, more }) {
  const { content, skip } = unread;
  const records = [...state.records.slice(0, skip), ...added];
  unread = null;
  Object.assign(state, { records, notes });
  const option = ({ segment }, nth) => html("option", { value: nth }, segment.text?.slice(0, 40) ?? `Segment ${segment.id ?? nth + 1}`);
  $("segment").replaceChildren(...records.map(option));
  $("segment").value = skip;
  $("segment").hidden = records.length < 2;
  $("more").hidden = !more;
  $("more").onclick = () => ((unread ??= { content, skip: records.length }), refresh(0));
}

/** The profile of an example's lattice would mislead on any other input. */
function leaveExample() {
  if (state.example?.fileName && $("profile").value === state.example.profile) $("profile").value = "";
  for (const button of $("examples").children) button.removeAttribute("aria-pressed");
  state.example = null;
}

function setInput(content, fileName) {
  unread = { content, skip: 0 };
  $("input").value = fileName ? "" : content;
  $("input").placeholder = `${fileName ? `${fileName} is open.\n` : ""}Paste text or drop a file.`;
  refresh(0);
}

async function open(file) {
  if (!/\.(f?cfg|pcfg|gram|jsgf|abnf|grxml)$/.test(file.name)) return (leaveExample(), setInput(file, file.name));
  state.files = [{ role: "grammar", name: file.name, text: await file.text() }, ...state.files.filter(({ role }) => role !== "grammar")];
  showControls();
  refresh(0);
}

function slider(values, name, [label, min, max, resting], unset = "auto") {
  const shown = html("output", {}, values[name]?.toFixed(2) ?? unset);
  const oninput = ({ target }) => {
    shown.value = (values[name] = target.valueAsNumber).toFixed(2);
    target.classList.remove("unset");
    refresh();
  };
  const range = { type: "range", name, min, max, step: 0.05, value: values[name] ?? resting, class: shown.value === "auto" && "unset", oninput };
  return html("label", { class: "slider" }, label, html("input", range), shown);
}

function editor(file) {
  const change = (apply) => ({ target }) => (apply(target), refresh());
  const remove = () => (state.files = state.files.filter((other) => other !== file), showControls());
  const roles = Object.entries(ROLES).map(([role, [label]]) => html("option", { value: role, selected: role === file.role }, label));
  // Tab moves the focus, as it must, so two spaces stand for it in tables.
  const text = (area) => (["scorer", "dictionary"].includes(file.role) ? area.value.replace(/ {2,}/g, "\t") : area.value);
  return html("details", { class: "file", open: file.open, ontoggle: ({ target }) => (file.open = target.open) },
    html("summary", {},
      html("input", { type: "checkbox", checked: !file.off, "aria-label": `Use ${file.name}`, onchange: change((box) => (file.off = !box.checked)) }),
      html("span", {}, file.name), html("small", {}, ROLES[file.role][0])),
    file.text != null && html("textarea", {
      rows: 10, wrap: "off", spellcheck: "false", lang: "ja", "aria-label": file.name,
      placeholder: ROLES[file.role][2].replaceAll(" ⇥ ", "  "), oninput: change((area) => (file.text = text(area))),
    }, file.text),
    html("div", { class: "tools" },
      file.text == null
        ? html("select", { "aria-label": "Kind", onchange: change((menu) => (file.role = menu.value, showControls())) }, roles)
        : html("input", { value: file.name, "aria-label": "File name", onchange: change((box) => (file.name = box.value, showControls())) }),
      html("button", { class: "link", onclick: change(remove) }, "Remove")));
}

function showControls() {
  $("weights").replaceChildren(...Object.entries(WEIGHTS).map(([name, range]) => slider(state.weights, name, range)));
  $("knowledge").replaceChildren(...state.files.map(editor));
  $("preferences").hidden = !state.files.some(({ role }) => role === "scorer");
  $("preferences").replaceChildren($("formula").parentElement,
    slider(state.preferences, "threshold", ["Threshold", 0, 1, 0], "0.00"),
    slider(state.preferences, "weight", ["Weight", 0, 4, 1], "1.00"));
}

function addFile({ target }) {
  const inFolder = target.selectedOptions[0].parentElement !== target;
  const name = inFolder ? target.value : ROLES[target.value][1];
  const guess = /\.(tsv|rhai)$/.test(name) ? "scorer" : /\.patterns$/.test(name) ? "patterns" : /\.txt$/.test(name) ? "phrases" : "grammar";
  state.files.push({ name, role: inFolder ? guess : target.value, text: inFolder ? undefined : "", open: true });
  target.value = "";
  showControls();
  refresh(0);
}

function pick(example) {
  Object.assign(state, { weights: {}, preferences: { threshold: example.threshold }, files: structuredClone(example.files ?? []) });
  $("profile").value = example.profile ?? "";
  $("preset").value = example.preset ?? "PRESET_DEFAULT";
  $("formula").value = "";
  $("reading").checked = example.reading;
  for (const button of $("examples").children) button.setAttribute("aria-pressed", button.textContent === example.title);
  showControls();
  setInput(example.input, example.fileName);
  state.example = example;
}

function listen() {
  $("input").oninput = () => (leaveExample(), (unread = { content: $("input").value, skip: 0 }), refresh(250));
  $("file").onchange = ({ target }) => (target.files[0] && open(target.files[0]), (target.value = ""));
  for (const id of ["segment", "profile", "model", "preset", "reading", "formula"]) $(id).oninput = () => refresh();
  $("reset").onclick = () => ((state.weights = {}), showControls(), refresh(0));
  $("add").onchange = addFile;
  $("marking").onsubmit = (event) => (event.preventDefault(), mark({ text: $("truth").value, clues: [] }));
  $("download").onclick = download;
  const dragging = (on) => (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", on);
    if (event.type === "drop") [...event.dataTransfer.files].forEach(open);
  };
  Object.assign(document, { ondragover: dragging(true), ondragleave: dragging(false), ondrop: dragging(false) });
}

try {
  const [examples, { models = [], profiles = [], files = [] }] = await Promise.all([request("examples"), request("models")]);
  const option = (value, label = value) => html("option", { value }, label);
  $("examples").append(...examples.map((example) => html("button", { onclick: () => pick(example) }, example.title)));
  $("profile").append(option("", "automatic"), ...profiles.map((name) => option(name)));
  $("model").append(...models.map(({ name }) => option(name === "ja" ? "" : name, name)));
  $("model").value = "";
  $("add").append(option("", "Add…"), ...Object.entries(ROLES).map(([role, [label]]) => option(role, label)));
  if (files.length) $("add").append(html("optgroup", { label: "From the model folder" }, files.map((name) => option(name))));
  listen();
  pick(examples[0]);
} catch (error) {
  say([error.message]);
}
