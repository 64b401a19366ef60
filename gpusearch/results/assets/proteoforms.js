const PAGE_ROWS = 20;
const fixed = (digits) => (value) => (value === null ? "" : value.toFixed(digits));
const COLUMNS = [
  ["spectrum_id", "Spectrum"],
  ["protein", "Protein"],
  ["first_residue", "First", fixed(0)],
  ["last_residue", "Last", fixed(0)],
  ["modifications", "Modifications"],
  ["mass", "Mass", fixed(3)],
  ["matched_bonds", "Bonds", fixed(0)],
  ["score", "Score", fixed(1)],
  ["q_value", "q-value", fixed(4)],
];
if (DATA.some((match) => match.file !== DATA[0].file)) COLUMNS.unshift(["file", "File"]);
if (DATA.every((match) => match.q_value === null)) COLUMNS.pop();

const view = { key: "score", descending: true, page: 0, chosen: null };
const byId = (id) => document.getElementById(id);
const signed = (mass) => (mass > 0 ? "+" : "") + mass.toFixed(4);

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function draw(parent, tag, attributes, text = "") {
  const shape = parent.appendChild(document.createElementNS(byId("spectrum").namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return shape;
}

function emptied(id) {
  byId(id).replaceChildren();
  return byId(id);
}

function fragmentLabel(match, [ion, bond, mass, error]) {
  return `${ion}${"bc".includes(ion) ? bond : match.sequence.length - bond}: ${mass} Da, ${error} ppm`;
}

function showMap(match) {
  const map = emptied("map");
  let ten;
  const residues = [...match.sequence].map((letter, at) => {
    if (at % 10 === 0) add((ten = add(map, "span", "", "ten")), "small", match.first_residue + at);
    const residue = add(ten, "span", letter, "residue");
    residue.title = letter + (match.first_residue + at);
    return residue;
  });
  for (const at of match.fixed) residues[at - 1].classList.add("fixed");
  for (const fragment of match.fragments)
    add(residues[fragment[1] - 1], "i", "", fragment[0]).title = fragmentLabel(match, fragment);
  const list = emptied("sites");
  for (const [first, last, place, names, masses] of match.sites) {
    const what = names.map((name, at) => `${name.replace(/[+-][\d.]+$/, "")} ${signed(masses[at])}`).join(", ");
    const item = add(list, "li");
    add(item, "span", place, "changed");
    item.append(` ${what}${first < last ? ", somewhere in this range" : ""}`);
    for (const residue of residues.slice(first - 1, last)) {
      residue.classList.add(first < last ? "range" : "site");
      residue.title += `: ${what}`;
    }
    residues[first - 1].classList.add("opens");
    residues[last - 1].classList.add("closes");
  }
  if (match.unplaced) add(list, "li", `unknown ${signed(match.unplaced)}, on the precursor but on no fragment`);
}

function showSpectrum(match) {
  const svg = emptied("spectrum");
  const [masses, heights] = match.peaks;
  const heaviest = Math.max(match.mass, ...masses) * 1.02;
  const x = (mass) => 55 + (1135 * mass) / heaviest;
  const line = (x1, y1, x2, y2, stroke, width = 1) => draw(svg, "line", { x1, y1, x2, y2, stroke, "stroke-width": width });
  masses.forEach((mass, at) => line(x(mass), 150, x(mass), 150 - 1.35 * heights[at], "var(--muted)", 0.5));
  const widest = Math.ceil(Math.max(5, ...match.fragments.map((fragment) => Math.abs(fragment[3]))));
  line(55, 150, 1190, 150, "var(--muted)");
  line(55, 210, 1190, 210, "var(--line)");
  for (const fragment of match.fragments) {
    const [ion, , mass, error, height] = fragment;
    const colour = "by".includes(ion) ? "var(--accent)" : "var(--danger)";
    const peak = line(x(mass), 150, x(mass), 150 - 1.35 * height, colour, 1.6);
    draw(peak, "title", {}, fragmentLabel(match, fragment));
    draw(svg, "circle", { cx: x(mass), cy: 210 - (28 * error) / widest, r: 2, fill: colour });
  }
  const step = [200, 500, 1000, 2000, 5000, 20000, 100000].find((size) => heaviest / size < 14) ?? heaviest;
  for (let mass = step; mass < 0.98 * heaviest; mass += step)
    draw(svg, "text", { x: x(mass), y: 165, "text-anchor": "middle" }, `${mass} Da`);
  for (const [y, text] of [[20, "√intensity"], [186, `+${widest} ppm`], [214, "0"], [242, `−${widest} ppm`]])
    draw(svg, "text", { x: 0, y }, text);
}

function showMatch(match) {
  view.chosen = match;
  byId("match").hidden = false;
  byId("title").textContent = `${match.protein} ${match.first_residue}–${match.last_residue} · ${match.spectrum_id}`;
  byId("proforma").textContent = match.proforma;
  const figures = emptied("figures");
  const source = match.precursor_source === "fragments" ? "precursor, from fragments" : "precursor";
  for (const [value, label] of [
    [`${match.matched_bonds} of ${match.sequence.length - 1}`, "bonds broken"],
    [match.mass.toFixed(3), "mass, Da"],
    [fixed(3)(match.precursor_mass), `${source}, Da`],
    [match.score.toFixed(1), "score"],
    [fixed(4)(match.q_value), "q-value"],
  ]) {
    if (!value) continue;
    const figure = add(figures, "div", "", "figure");
    add(figure, "b", value);
    add(figure, "span", label);
  }
  showMap(match);
  showSpectrum(match);
}

function showTable() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const text = (match) => [match.file, match.spectrum_id, match.protein, match.modifications, match.sequence].join(" ");
  const found = DATA.filter((match) => words.every((word) => text(match).toLowerCase().includes(word)));
  const { compare } = new Intl.Collator("en", { numeric: true });
  const order = (a, b) => (typeof a === "string" ? compare(a, b) : a - b);
  found.sort((a, b) => order(a[view.key], b[view.key]) * (view.descending ? -1 : 1));
  if (!view.chosen && found.length) showMatch(found[0]);

  const head = emptied("head");
  for (const [key, label, format] of COLUMNS) {
    const cell = add(head, "th", label, format ? "number" : "");
    if (key === view.key) cell.setAttribute("aria-sort", view.descending ? "descending" : "ascending");
    cell.addEventListener("click", () => update({ key, descending: key === view.key && !view.descending, page: 0 }));
  }
  const first = view.page * PAGE_ROWS;
  const last = Math.min(first + PAGE_ROWS, found.length);
  const rows = emptied("rows");
  for (const match of found.slice(first, last)) {
    const row = add(rows, "tr", "", match === view.chosen ? "chosen" : "");
    for (const [key, , format] of COLUMNS) {
      const cell = add(row, "td", format ? format(match[key]) : match[key], format ? "number" : "");
      cell.title = cell.textContent;
    }
    row.addEventListener("click", () => {
      showMatch(match);
      showTable();
      byId("match").scrollIntoView({ block: "nearest" });
    });
  }
  byId("count").textContent = found.length ? `${first + 1}–${last} of ${found.length}` : "none";
  byId("previous").disabled = first === 0;
  byId("next").disabled = last === found.length;
}

function update(changes) {
  Object.assign(view, changes);
  showTable();
}

byId("filter").addEventListener("input", () => update({ page: 0 }));
byId("previous").addEventListener("click", () => update({ page: view.page - 1 }));
byId("next").addEventListener("click", () => update({ page: view.page + 1 }));
showTable();
