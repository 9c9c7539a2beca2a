// The lattice, dependency arcs and parse trees, as SVG.

import { canvas, classes, percent, svg, widthOf } from "./dom.js";

const curve = (x1, y1, x2, y2) => `M${x1},${y1}C${(x1 + x2) / 2},${y1} ${(x1 + x2) / 2},${y2} ${x2},${y2}`;

/** Candidates stacked by probability, with a thread through those of one alternative. */
export function lattice(arcs, alternative) {
  const [size, cell, rowHeight, gap] = [17, 28, 35, 12];
  const boxes = arcs.map((arc) => ({
    ...arc,
    label: arc.label ?? "",
    start: arc.startColumn ?? 0,
    probability: arc.probability ?? 0,
    chosen: (arc.alternatives ?? []).includes(alternative),
  }));

  const left = new Map();
  const columns = [...new Set(boxes.flatMap((box) => [box.start, box.endColumn]))].sort((a, b) => a - b);
  let edge = 2;
  for (const column of columns) {
    for (const box of boxes.filter((box) => box.endColumn === column)) {
      edge = Math.max(edge, left.get(box.start) + Math.max(cell, widthOf(box.label, size) + 11) + gap);
    }
    left.set(column, edge);
  }

  const rows = [];
  const rank = (box) => box.probability + (box.recognized ? 1 : 0);
  for (const box of [...boxes].sort((a, b) => rank(b) - rank(a))) {
    const fits = (row) => row.every((other) => other.endColumn <= box.start || other.start >= box.endColumn);
    const row = rows.some(fits) ? rows.findIndex(fits) : rows.push([]) - 1;
    rows[row].push(box);
    Object.assign(box, { x: left.get(box.start), y: 2 + row * rowHeight });
    box.width = left.get(box.endColumn) - box.x - gap;
  }

  const path = boxes.filter((box) => box.chosen).sort((a, b) => a.start - b.start);
  const thread = path.slice(1).map((box, nth) =>
    curve(path[nth].x + path[nth].width, path[nth].y + cell / 2, box.x, box.y + cell / 2));
  const shapes = boxes.map((box) => svg("g", {
    class: classes({
      candidate: true,
      chosen: box.chosen,
      corrected: box.chosen && !box.recognized,
      overruled: box.recognized && !box.chosen && path.length > 0,
    }),
    transform: `translate(${box.x} ${box.y})`,
    "--share": Math.sqrt(box.probability),
  },
  svg("title", {}, `${box.label}: ${percent(box.probability)}`),
  svg("rect", { width: box.width, height: cell, rx: 6 }),
  svg("text", { x: box.width / 2, y: cell / 2 }, box.label.trim() || (box.label ? "␣" : "∅"))));
  return canvas(edge, rows.length * rowHeight, "Lattice",
    svg("path", { class: "thread", d: thread.join("") }), shapes);
}

const PARTS_OF_SPEECH = { 名詞: "noun", 動詞: "verb", 形容詞: "modifier", 副詞: "modifier", 連体詞: "modifier" };

/** Words grouped into bunsetsu, under an arc from each to its head. */
export function dependencies({ words = [], bunsetsu = [] }) {
  const groups = (bunsetsu.length ? bunsetsu : [{ endWord: words.length }]).map((group) => ({ ...group }));
  let edge = 2;
  for (const group of groups) {
    group.x = edge;
    edge += 5;
    group.words = words.slice(group.startWord ?? 0, group.endWord).map((word) => {
      const reading = word.reading === word.text ? "" : word.reading ?? "";
      const width = Math.max(widthOf(word.text, 18), widthOf(reading, 9), widthOf(word.partOfSpeech ?? "", 9)) + 6;
      edge += width;
      return { ...word, reading, x: edge - width / 2 };
    });
    group.width = (edge += 5) - group.x;
    edge += 8;
  }

  const arcs = groups.flatMap((group, from) => (group.head == null ? [] : [{ from, to: group.head }]));
  arcs.sort((a, b) => a.to - a.from - (b.to - b.from));
  for (const arc of arcs) {
    const under = arcs.filter((other) => other.level && other.from >= arc.from && other.to <= arc.to);
    arc.level = 1 + Math.max(0, ...under.map((other) => other.level));
  }
  const top = 4 + 15 * Math.max(0, ...arcs.map((arc) => arc.level + 0.4));
  const arrows = arcs.map(({ from, to, level }) => {
    const nearer = arcs.filter((other) => other.to === to && other.from > from).length;
    const x1 = groups[from].x + groups[from].width * 0.72;
    const x2 = groups[to].x + Math.min(12 + 9 * nearer, groups[to].width * 0.6);
    const y = top - 15 * level - 4;
    return svg("path", {
      class: "dependency",
      d: `M${x1},${top}V${y + 8}q0,-8 8,-8H${x2 - 8}q8,0 8,8V${top - 1}m-3,-5l3,5l3,-5`,
    });
  });

  const label = (word) => svg("g", {
    class: classes({ word: true, corrected: word.corrected, [PARTS_OF_SPEECH[word.partOfSpeech] ?? "other"]: true }),
    transform: `translate(${word.x} ${top})`,
  },
  svg("title", {}, [word.lemma, word.partOfSpeech, word.partOfSpeechDetail, word.conjugationForm, word.category]
    .filter(Boolean).join(" · ")),
  svg("text", { class: "reading", y: 11 }, word.reading),
  svg("text", { y: 29 }, word.text),
  svg("text", { class: "tag", y: 49 }, word.partOfSpeech));
  const shapes = groups.map((group) => [
    svg("rect", { class: "bunsetsu", x: group.x, y: top, width: group.width, height: 60, rx: 8 }),
    group.words.map(label),
  ]);
  return canvas(edge, top + 62, "Words and dependencies", arrows, shapes);
}

/** A tree with its words on one line. `choose` is called with the node that the user points at. */
export function tree(flat, choose) {
  const step = 36;
  const nodes = flat.map((node) => ({ ...node, children: [], isSymbol: node.kind === "TREE_NODE_KIND_SYMBOL" }));
  nodes.forEach((node) => nodes[node.parent]?.children.push(node));
  let edge = 2;
  for (const node of nodes) {
    node.room = widthOf(node.label, node.isSymbol ? 12 : 18) + 24;
    if (nodes[node.parent]?.children.length === 1) node.room = Math.max(node.room, nodes[node.parent].room);
    if (!node.children.length) node.x = (edge += node.room) - node.room / 2;
  }
  for (const node of [...nodes].reverse()) {
    node.height = node.children.reduce((most, child) => Math.max(most, child.height + 1), 0);
    node.x ??= (node.children[0].x + node.children.at(-1).x) / 2;
  }
  const y = (node) => 13 + (nodes[0].height - node.height) * step;

  const branches = nodes.flatMap((node) => node.children.map((child) => {
    const bend = y(node) + step - 12;
    return `M${node.x},${y(node)}C${node.x},${bend} ${child.x},${y(node) + 10} ${child.x},${bend + 2}V${y(child) - 11}`;
  }));
  const shapes = nodes.map((node) => {
    const width = widthOf(node.label, 12) + 16;
    const point = () => node.isSymbol && choose(node);
    return svg("g", {
      class: node.isSymbol ? "symbol" : "word",
      transform: `translate(${node.x} ${y(node)})`,
      tabindex: node.features ? 0 : null,
      onpointerenter: point,
      onfocus: point,
    },
    node.isSymbol && svg("rect", { x: -width / 2, y: -10, width, height: 20, rx: 10 }),
    svg("text", {}, node.label));
  });
  return canvas(edge, y({ height: 0 }) + 16, "Parse tree", svg("path", { class: "branch", d: branches.join("") }), shapes);
}
