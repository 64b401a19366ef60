// Computes fragment ions and draws the annotated spectrum as SVG. Text enters the page only as text nodes.

const PHOSPHO_DA = 79.9663;
const ION_COLOURS = { b: "var(--accent)", c: "var(--third)", y: "var(--danger)", z: "var(--second)" };

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Returns the residues with their mass deltas, and the ranges of an unlocalised shift or an unknown order.
function parseProforma(text) {
  const residues = [], spans = [];
  let nterm = 0, holder = null;
  for (const [token] of text.matchAll(/\[[^\]]*\]|\(\??|[A-Z)]/g)) {
    if (token[0] === "[") {
      const delta = parseFloat(token.slice(1)) || 0;
      if (holder) holder.delta += delta;
      else nterm += delta;
    } else if (token[0] === "(") spans.push({ start: residues.length, unordered: token === "(?", delta: 0 });
    else if (token === ")") holder = Object.assign(spans.at(-1), { end: residues.length });
    else residues.push((holder = { letter: token, delta: 0 }));
  }
  residues[0].delta += nterm;
  return { residues, spans };
}

// A fragmentation site within an unlocalised shift has two masses, one for the shift on each side of it.
// A site within residues of unknown order has none.
function fragmentIons({ residues, spans }, series, precursorCharge) {
  const masses = residues.map((residue) => (DATA.residues[residue.letter] ?? 0) + residue.delta);
  for (const span of spans) masses[span.end - 1] += span.delta;
  const total = masses.reduce((a, b) => a + b);
  const phosphates = residues.flatMap((residue, i) =>
    [residue, ...spans.filter((span) => span.end === i + 1)]
      .filter((site) => Math.abs(site.delta - PHOSPHO_DA) < 0.02).map(() => i));
  const ions = [];
  let prefix = 0;
  for (let bond = 1; bond < residues.length; bond++) {
    prefix += masses[bond - 1];
    const open = spans.find((span) => span.start < bond && bond < span.end);
    if (open?.unordered) continue;
    for (const left of open ? [prefix, prefix + open.delta] : [prefix]) {
      for (const kind of series) {
        const isPrefix = "bc".includes(kind);
        const mass = (isPrefix ? left : total - left) + DATA.ionOffsets[kind];
        const name = kind + (isPrefix ? bond : residues.length - bond);
        const canLose = "by".includes(kind) && phosphates.some((i) => i < bond === isPrefix);
        for (let charge = 1; charge <= Math.min(Math.max(precursorCharge - 1, 1), 3); charge++) {
          const add = (neutral, label, rank) =>
            ions.push({ kind, bond, isPrefix, label, rank, mz: neutral / charge + DATA.proton });
          const sign = ["", "²⁺", "³⁺"][charge - 1];
          add(mass, name + sign, charge);
          if (canLose) add(mass - DATA.phosphoricAcid, `${name}−P${sign}`, charge + 0.5);
        }
      }
    }
  }
  return ions.sort((a, b) => a.rank - b.rank);
}

// Each ion takes the strongest peak within the tolerance; a shared peak is labelled with its simplest ion.
function annotate(peaks, ions) {
  for (const ion of ions) {
    const reach = DATA.tolerance.da + (ion.mz * DATA.tolerance.ppm) / 1e6;
    const near = peaks.filter((peak) => Math.abs(peak.mz - ion.mz) <= reach);
    if (near.length) near.reduce((a, b) => (b.height > a.height ? b : a)).ion ??= ion;
  }
}

function ladder({ residues, spans }, peaks, width) {
  const step = Math.min(28, (width - 60) / residues.length);
  const left = (width - step * residues.length) / 2;
  const residueNodes = residues.map((residue, i) => {
    const marked = residue.delta || spans.some((span) => span.start <= i && i < span.end);
    const look = { fill: marked ? "var(--second)" : "var(--text)", style: `font-size:${Math.min(17, step)}px` };
    return svg("text", { x: left + step * (i + 0.5), y: 28, "text-anchor": "middle", ...look }, residue.letter);
  });
  const siteMarks = peaks.filter((peak) => peak.ion).map(({ ion }) => {
    const d = `M${left + step * ion.bond} 22${ion.isPrefix ? "v13l-6 4" : "v-13l6 -4"}`;
    return svg("path", { d, fill: "none", stroke: ION_COLOURS[ion.kind], "stroke-width": 1.5 });
  });
  return [...residueNodes, ...siteMarks];
}

function axes(x, y, [low, high], { left, right, base }) {
  const rough = (high - low) / 12, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const parts = [svg("path", { d: `M${left} ${y(1)}V${base}H${right}`, fill: "none", stroke: "var(--muted)" })];
  for (let i = Math.ceil(low / step); i * step <= high; i++) {
    parts.push(svg("path", { d: `M${x(i * step)} ${base}v4`, stroke: "var(--muted)" }));
    parts.push(svg("text", { x: x(i * step), y: base + 16, "text-anchor": "middle" }, +(i * step).toFixed(3)));
  }
  for (const share of [0, 0.5, 1])
    parts.push(svg("text", { x: left - 6, y: y(share) + 4, "text-anchor": "end" }, `${100 * share}%`));
  return [...parts, svg("text", { x: (left + right) / 2, y: base + 32, "text-anchor": "middle" }, "m/z")];
}

// Dragging zooms in on a range of m/z, and a double click shows all of it again.
function drawSpectrum(holder, peptide, peaks, range) {
  const width = 1200, frame = { left: 44, right: width - 14, base: 280 };
  const all = peaks.map((peak) => peak.mz);
  const [low, high] = range ?? (all.length ? [Math.min(...all) - 25, Math.max(...all) + 25] : [0, 2000]);
  const shown = peaks.filter((peak) => low <= peak.mz && peak.mz <= high).sort((a, b) => b.height - a.height);
  const x = (mz) => frame.left + ((mz - low) / (high - low)) * (frame.right - frame.left);
  const y = (share) => frame.base - 215 * share;
  const view = svg("svg", { viewBox: `0 0 ${width} 318`, style: "user-select:none;cursor:crosshair" });
  view.append(...ladder(peptide, peaks, width), ...axes(x, y, [low, high], frame));
  const labelled = [];
  for (const { mz, height, ion } of shown) {
    const top = y(height / (shown[0].height || 1)), colour = ion ? ION_COLOURS[ion.kind] : "var(--muted)";
    const tip = ion ? `${ion.label}: ${mz.toFixed(3)}, off by ${(mz - ion.mz).toFixed(3)}` : mz.toFixed(3);
    const look = { stroke: colour, "stroke-width": ion ? 2 : 1, opacity: ion ? 1 : 0.55, class: "peak" };
    const stick = svg("path", { d: `M${x(mz)} ${frame.base}V${top}`, ...look }, svg("title", {}, tip));
    view.insertBefore(stick, ion ? null : view.firstChild);
    if (!ion) continue;
    // A label with no room appears only on zooming in; the peak keeps its colour and its tooltip.
    const isFree = (at) => labelled.every(([px, py]) => Math.abs(px - x(mz)) > 30 || Math.abs(py - at) >= 12);
    const at = [top - 4, top - 16].find(isFree);
    if (at === undefined) continue;
    labelled.push([x(mz), at]);
    view.append(svg("text", { x: x(mz), y: at, "text-anchor": "middle", fill: colour, class: "ion" }, ion.label));
  }
  const mzAt = (event) => {
    const box = view.getBoundingClientRect(), at = ((event.clientX - box.left) / box.width) * width;
    return low + ((at - frame.left) / (frame.right - frame.left)) * (high - low);
  };
  let from = null;
  view.addEventListener("pointerdown", (event) => (from = mzAt(event)));
  view.addEventListener("pointerup", (event) => {
    const chosen = [from ?? mzAt(event), mzAt(event)].sort((a, b) => a - b);
    if (chosen[1] - chosen[0] > Math.max((high - low) / 100, 0.1)) drawSpectrum(holder, peptide, peaks, chosen);
  });
  view.addEventListener("dblclick", () => drawSpectrum(holder, peptide, peaks));
  holder.replaceChildren(view);
}
