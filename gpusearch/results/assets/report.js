
// Shows the table of PSMs and the selected PSM. A row stays a line of text until it is needed.

const PAGE_ROWS = 12;
const DOUBTFUL_BELOW = 0.8;
const byId = (id) => document.getElementById(id);
const fixed = (digits) => (text) => (text === "" ? "" : (+text).toFixed(digits));
const COLUMNS = [
  { field: "proforma", title: "Peptide", class: "sequence" },
  { field: "proteins", title: "Proteins" },
  { field: "tier", title: "Tier" },
  { field: "changes", title: "Changes" },
  { field: "charge", title: "z", class: "number" },
  { field: "precursor_mz", title: "m/z", class: "number", format: fixed(4) },
  { field: "score", title: "Score", class: "number", format: fixed(1) },
  { field: "q_value", title: "q-value", class: "number", format: (text) => (+text).toPrecision(2) },
  { field: "sequence_confidence", title: "Confidence", class: "number", format: fixed(2) },
  { field: "spectrum_index", title: "Spectrum", class: "number" },
  ...(DATA.hasCoisolated ? [{ field: "rank", title: "Rank", class: "number" }] : []),
];
const descriptions = new Map(DATA.descriptions);
const blocks = [];
while (byId(`rows-${blocks.length}`))
  blocks.push(JSON.parse(byId(`rows-${blocks.length}`).textContent).split("\n"));
const lines = blocks.flat();
const state = { order: lines.map((_, i) => i), found: [], page: 0, chosen: -1, searchable: null };

function fieldStart(line, place) {
  let at = 0;
  while (place--) at = line.indexOf("\t", at) + 1;
  return at;
}

function fieldOf(line, name) {
  const start = fieldStart(line, DATA.fields.indexOf(name)), end = line.indexOf("\t", start);
  return line.slice(start, end < 0 ? line.length : end);
}

const matchAt = (i) => Object.fromEntries(lines[i].split("\t").map((text, place) => [DATA.fields[place], text]));
const describe = (proteins) => descriptions.get(proteins.split(";", 1)[0]) ?? "";

function peaksAt(i) {
  let block = 0, blockStart = 0;
  while (blockStart + blocks[block].length <= i) blockStart += blocks[block++].length;
  const countOf = (line) => +line.slice(line.lastIndexOf("\t") + 1);
  const first = lines.slice(blockStart, i).reduce((sum, line) => sum + countOf(line), 0);
  const bytes = atob(byId(`peaks-${block}`).textContent.slice(1, -1));
  return Array.from({ length: countOf(lines[i]) }, (_, peak) => {
    const byte = (place) => bytes.charCodeAt(4 * (first + peak) + place);
    return { mz: (byte(1) + (byte(2) << 8) + (byte(3) << 16)) * DATA.mzStep, height: (byte(0) / 255) ** 2 };
  });
}

function filterRows() {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean), tier = byId("tier").value;
  if (words.length) {
    state.searchable ??= lines.map((line) =>
      [line.slice(0, fieldStart(line, DATA.searchedFields)), describe(fieldOf(line, "proteins")),
        DATA.files[fieldOf(line, "file")]].join("\t").toLowerCase());
  }
  const rank = byId("rank").value;
  state.found = state.order.filter((i) =>
    (!tier || fieldOf(lines[i], "tier") === tier) &&
    (!rank || (fieldOf(lines[i], "rank") === "1") === (rank === "best")) &&
    words.every((word) => state.searchable[i].includes(word)));
  turnTo(0);
}

function sortRows(column, heading) {
  const isNumber = column.class === "number", before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : column.field === "score";
  const keys = lines.map((line) => fieldOf(line, column.field === "proforma" ? "peptide" : column.field))
    .map((text) => (isNumber ? +text : text));
  state.order.sort((a, b) => (keys[a] === keys[b] ? a - b : keys[a] < keys[b] !== descending ? -1 : 1));
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  filterRows();
}

function onChoose(node, action) {
  node.tabIndex = 0;
  node.addEventListener("click", action);
  node.addEventListener("keydown", (event) => event.key === "Enter" && action());
  return node;
}

function tableRow(i) {
  const match = matchAt(i);
  if (!match.changes && +match.mass_shift) match.changes = `${match.mass_shift > 0 ? "+" : ""}${match.mass_shift}`;
  const cells = COLUMNS.map(({ field, format = String, class: look = "" }) =>
    html("td", { class: look, title: match[field] }, format(match[field])));
  const row = html("tr", {}, ...cells);
  return onChoose(row, () => {
    choose(i, row);
    byId("match").scrollIntoView({ block: "nearest" });
  });
}

function turnTo(page) {
  state.page = page;
  const first = page * PAGE_ROWS, shown = state.found.slice(first, first + PAGE_ROWS), rows = shown.map(tableRow);
  const number = (n) => n.toLocaleString("en");
  byId("matches").tBodies[0].replaceChildren(...rows);
  byId("count").textContent = shown.length
    ? `${number(first + 1)}–${number(first + shown.length)} of ${number(state.found.length)}` : "No matches";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= state.found.length;
  byId("match").hidden = !shown.length;
  const kept = Math.max(shown.indexOf(state.chosen), 0);
  if (shown.length) choose(shown[kept], rows[kept]);
}

function alignmentNodes(match) {
  const peptide = match.aligned_peptide || match.peptide;
  const database = match.aligned_db || (match.aligned_peptide ? match.peptide : match.db_peptide || peptide);
  const confidence = match.residue_confidence.split(";");
  const same = (place) => peptide[place] === database[place];
  let residue = 0;
  const residueNodes = [...peptide].map((letter, place) => {
    const probability = letter === "-" ? "" : (confidence[residue++] ?? "");
    const look = `${same(place) ? "" : "changed"} ${probability !== "" && +probability < DOUBTFUL_BELOW ? "doubtful" : ""}`;
    return html("span", { class: look, title: probability && `confidence ${probability}` }, letter);
  });
  const start = match.start.split(";", 1)[0];
  const end = start && +start + database.replaceAll("-", "").length - 1;
  const margin = " ".repeat(start.length + 3);
  return [
    `Spectrum  ${margin}`, ...residueNodes,
    `\n          ${margin}${[...peptide].map((_, place) => (same(place) ? "|" : " ")).join("")}`,
    `\nDatabase  ${start} ${match.previous_residue || " "}.`,
    ...[...database].map((letter, place) => html("span", { class: same(place) ? "" : "changed" }, letter)),
    `.${match.next_residue || " "} ${end}`,
  ];
}

// The rows of one spectrum follow each other.
function otherPeptides(i) {
  const spectrumOf = (row) => lines[row] && `${fieldOf(lines[row], "file")} ${fieldOf(lines[row], "spectrum_index")}`;
  let row = i;
  while (spectrumOf(row - 1) === spectrumOf(i)) row--;
  const others = [];
  for (; spectrumOf(row) === spectrumOf(i); row++) if (row !== i) others.push(matchAt(row));
  return others.map((match) => `${match.proforma} ${match.charge}+ (rank ${match.rank})`).join("; ");
}

function choose(i, row) {
  state.chosen = i;
  for (const other of row.parentNode.children) other.classList.toggle("chosen", other === row);
  const match = matchAt(i), peptide = parseProforma(match.proforma), peaks = peaksAt(i);
  annotate(peaks, fragmentIons(peptide, DATA.ionSeries[match.fragmentation] ?? "by", +match.charge));
  drawSpectrum(byId("spectrum"), peptide, peaks);
  byId("peptide").textContent = match.proforma;
  byId("facts").textContent = [
    DATA.files[match.file], match.spectrum_id, `${match.charge}+`, `m/z ${fixed(4)(match.precursor_mz)}`,
    match.precursor_error_ppm && `${match.precursor_error_ppm} ppm`,
    match.retention_time && `${fixed(2)(match.retention_time / 60)} min`, match.fragmentation.toUpperCase(),
  ].filter(Boolean).join(" · ");
  byId("hint").textContent = `${peaks.length} peaks shown of ${match.peak_count} read. ` +
    "Drag to zoom; double-click to zoom out.";
  byId("alignment").replaceChildren(...alignmentNodes(match));
  const origin = {
    Proteins: match.proteins.replaceAll(";", "; "), Description: describe(match.proteins), Gene: match.gene,
    Locus: match.blocks || match.locus, Variants: match.variants,
    Flags: match.flags, "Mass shift": +match.mass_shift ? `${match.mass_shift} Da` : "",
    Changes: match.changes, "Other explanations": match.alternatives,
    "Also in this spectrum": otherPeptides(i),
  };
  byId("origin").replaceChildren(...Object.entries(origin).filter(([, text]) => text)
    .map(([name, text]) => html("p", {}, html("span", { class: "muted" }, `${name}: `), text)));
}

const headings = COLUMNS.map((column) => {
  const heading = html("th", { class: column.class === "number" ? "number" : "" }, column.title);
  return onChoose(heading, () => sortRows(column, heading));
});
byId("matches").tHead.append(html("tr", {}, ...headings));
for (const tier of new Set(lines.map((line) => fieldOf(line, "tier")))) byId("tier").append(html("option", {}, tier));
byId("search").addEventListener("input", filterRows);
byId("tier").addEventListener("change", filterRows);
byId("rank").addEventListener("change", filterRows);
byId("rank").hidden = !DATA.hasCoisolated;
byId("previous").addEventListener("click", () => turnTo(state.page - 1));
byId("next").addEventListener("click", () => turnTo(state.page + 1));
const byScore = COLUMNS.findIndex((column) => column.field === "score");
sortRows(COLUMNS[byScore], headings[byScore]);
