// A result as cards. Fields that proto3 JSON leaves out are zero or empty.

import { card, classes, html, marked, percent, signed } from "./dom.js";
import * as draw from "./drawings.js";

const SOURCES = { channel: "Recognizer", grammar: "Grammar", ngram: "N-gram", phrases: "Phrases", preference: "Preference" };

const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const short = (number) => String(Number(number.toPrecision(3)));
const table = (headings, rows) => html("div", { class: "scroll" },
  html("table", {}, html("thead", {}, html("tr", {}, headings.map((text) => html("th", {}, text)))), html("tbody", {}, rows)));

function headline(result, chosen) {
  const [before, after] = [result.recognizerText ?? "", chosen?.text ?? ""];
  const facts = [
    chosen?.confidence != null && `${percent(chosen.confidence)} sure`,
    result.parseCount != null && plural(Number(result.parseCount), "parse"),
    result.modelVersion,
  ];
  const reached = result.noMatch?.matchedText;
  return html("section", { id: "headline", class: "card" },
    before !== after && html("p", { class: "before", lang: "ja" }, chosen ? marked(before, after, "del") : before),
    chosen
      ? html("p", { class: "after", lang: "ja" }, marked(after, before, "ins"))
      : html("p", { class: "none" }, "The grammar has no parse for this.", reached && ` It got as far as “${reached}”.`),
    html("p", { class: "facts" }, facts.filter(Boolean).map((fact) => html("span", {}, fact))));
}

function lattice(arcs = [], selected) {
  if (arcs.every((arc) => arc.recognized)) return null;
  const key = (kind, text) => html("span", { class: `key ${kind}` }, text);
  return card("lattice", "Lattice",
    [key("chosen", "chosen"), key("corrected", "corrected"), key("overruled", "the recognizer's choice")],
    draw.lattice(arcs, selected));
}

function readings(alternatives, { selected, select, truth, mark }) {
  const scores = alternatives.map((alternative) => ({ channel: 0, total: 0, ...alternative.score }));
  const sources = [...Object.keys(SOURCES).filter((source) => scores.some((score) => source in score)), "total"];
  const change = (score, source) => (score[source] ?? 0) - (scores[0][source] ?? 0);
  const widest = Math.max(1, ...scores.flatMap((score) => sources.map((source) => Math.abs(change(score, source)))));
  const cell = (score, source) => {
    if (score === scores[0]) return html("td", { class: "score base" }, signed(score[source] ?? 0));
    const by = change(score, source);
    return html("td", { class: classes({ score: true, gain: by > 0, even: Math.abs(by) < 0.005 }), "--share": Math.abs(by) / widest }, signed(by));
  };
  // Rules and open roles depend on the grammar and the dictionaries, so they are no part of an answer.
  const clues = (alternative) => (alternative.clues ?? [])
    .filter(({ form, clue }) => form !== "CLUE_FORM_RULE" && !clue.startsWith("/"))
    .map(({ clue }) => clue);
  const rows = alternatives.map((alternative, nth) => {
    const text = alternative.text ?? "";
    // Trees of one text differ only in their clues.
    const twin = alternatives.find((other) => other !== alternative && other.text === alternative.text);
    const own = twin ? clues(alternative).filter((clue) => clue.includes("/") && !clues(twin).includes(clue)) : [];
    const isRight = truth?.text === text && truth.clues.every((clue) => clues(alternative).includes(clue));
    return html("tr", { "aria-selected": String(nth === selected) },
      html("td", {}, html("button", { class: "reading", lang: "ja", onclick: () => select(nth) },
        html("span", { class: "rank" }, nth + 1),
        html("span", {}, marked(text, alternatives[0].text ?? "", "mark"), own.map((clue) => html("code", {}, clue))))),
      sources.map((source) => cell(scores[nth], source)),
      html("td", {}, html("button", {
        class: "right", "aria-pressed": String(isRight), title: "This is the right reading",
        onclick: () => mark(isRight ? null : { text, clues: twin ? clues(alternative) : [] }),
      }, "✓")));
  });
  return card("readings", "Readings", "log score by source; the others relative to the first",
    table(["", ...sources.map((source) => SOURCES[source] ?? "Total"), "Right"], rows));
}

/** Breaks a feature structure into lines, one for each feature that holds another structure. */
function indented(features) {
  const pieces = features.match(/'(?:\\.|[^'])*'|<.*?(?<!-)>|\[[^[\]]*\]|, |./gsu) ?? [];
  const open = [];
  return pieces.map((piece) => {
    if ("[({".includes(piece)) open.push(piece);
    if ("])}".includes(piece)) open.pop();
    const margin = "\n" + "  ".repeat(open.length);
    return piece === "[" ? piece + margin : piece === ", " && open.at(-1) === "[" ? "," + margin : piece;
  }).join("");
}

function parse(chosen) {
  if (chosen.tree?.length) {
    const structure = html("pre", { lang: "ja" });
    const show = (node) => (structure.textContent = node.label + indented(node.features ?? ""));
    const hasFeatures = chosen.tree.some((node) => node.features);
    show(chosen.tree[0]);
    return card("parse", "Tree", hasFeatures && "point at a node to see its features",
      html("div", { class: "beside" }, draw.tree(chosen.tree, show), hasFeatures && structure),
      bindings((chosen.slots ?? []).map((slot) => [slot.name, slot.value ?? slot.text])));
  }
  return chosen.words?.length > 0 && card("parse", "Words and dependencies", "", draw.dependencies(chosen));
}

const bindings = (pairs) => pairs.length > 0 && html("dl", { class: "bindings", lang: "ja" },
  pairs.map(([name, text]) => html("div", {}, html("dt", {}, name), html("dd", {}, text))));

function patterns(matches = []) {
  return matches.length > 0 && card("patterns", "Patterns", "", matches.map((match) => html("div", { class: "match" },
    html("code", { lang: "ja" }, match.pattern),
    html("div", {}, (match.interpretations ?? []).map((way) => html("div", { class: "match" },
      bindings((way.bindings ?? []).map(({ name, value }) => [name, value.text])),
      way.output && html("p", { lang: "ja" }, `→ ${way.output}`)))))));
}

function clueTable(clues = []) {
  const scorers = [...new Set(clues.flatMap((clue) => Object.keys(clue.scores ?? {})))];
  const isRated = (clue) => clue.scores || clue.value !== 1;
  const row = (clue) => html("tr", {},
    html("td", { lang: "ja" }, clue.clue),
    scorers.map((scorer) => html("td", { class: "number" }, Object.hasOwn(clue.scores ?? {}, scorer) ? short(clue.scores[scorer]) : "–")),
    html("td", { class: "number" }, html("b", {}, short(clue.value ?? 0))));
  const [rated, rest] = [clues.filter(isRated), clues.filter((clue) => !isRated(clue))];
  const product = clues.reduce((product, clue) => product * (clue.value ?? 0), 1);
  return clues.length > 0 && card("clues", "Clues", `their values multiply to ${short(product)}`,
    rated.length > 0 && table(["", ...scorers, "Value"], rated.map(row)),
    rest.length > 0 && html("details", {}, html("summary", {}, `${plural(rest.length, "clue")} that no scorer knows`),
      html("p", { lang: "ja" }, rest.map((clue) => html("code", {}, clue.clue)))));
}

function spans(analyses = []) {
  const contests = [];
  for (const analysis of analyses) (contests[analysis.contest ?? 0] ??= []).push(analysis);
  const view = (rivals) => {
    const share = (analysis) => Math.exp(Number(analysis.score ?? 0) - Number(rivals[0].score ?? 0)) || 0;
    const part = ({ category, text }) => html("span", { class: "part" }, category && html("i", {}, category), text);
    return html("div", { class: "contest", lang: "ja" },
      html("h3", {}, rivals[0].category && html("i", {}, rivals[0].category), rivals[0].category ? rivals[0].text : "Whole readings"),
      rivals.map((analysis) => html("details", { class: classes({ analysis: true, dropped: analysis.dropped }) },
        html("summary", { "--share": share(analysis) },
          html("b", {}, analysis.dropped ? "dropped" : "kept"),
          html("span", {}, (analysis.parts ?? [{ text: analysis.text }]).map(part),
            (analysis.clues ?? []).slice(0, 4).map((clue) => html("code", {}, `${clue.clue} ×${short(clue.value ?? 0)}`))),
          html("span", { class: "number" }, short(share(analysis)))),
        html("pre", {}, analysis.features ? indented(analysis.features) : `log score ${signed(Number(analysis.score ?? 0))}`))));
  };
  const isContested = (rivals) => rivals.length > 1 || rivals[0].dropped;
  const quiet = contests.filter((rivals) => !isContested(rivals));
  const dropped = analyses.filter((analysis) => analysis.dropped).length;
  return analyses.length > 0 && card("spans", "Span by span", `${analyses.length - dropped} kept, ${dropped} dropped`,
    contests.filter(isContested).map(view),
    quiet.length > 0 && html("details", {}, html("summary", {}, `${plural(quiet.length, "span")} with one analysis`), quiet.map(view)));
}

/** `actions` has the selected alternative's index, the marked truth, and a way to set each. */
export function cards(result, actions) {
  const alternatives = result.alternatives ?? [];
  const chosen = alternatives[actions.selected];
  return [
    headline(result, chosen),
    lattice(result.explanation?.lattice, actions.selected),
    chosen && [parse(chosen), patterns(chosen.patternMatches), readings(alternatives, actions), clueTable(chosen.clues)],
    spans(result.explanation?.analyses),
  ].flat().filter(Boolean);
}
