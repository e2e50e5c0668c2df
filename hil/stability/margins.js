// The verdict and the tables. For one table at a time: its margins over the tilt, and the curves that they come from.
const FAINT = { color: "#9aa7b6", width: 1, dash: "dot" }, LIMIT = "#b3261e";
const level = (y, yref = "y", more = {}) => ({ type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, line: FAINT, ...more });
const needs = table => `${table.gain} dB and ${table.phase} deg`;

PAGE.append(verdictCard(DATA.good ? "good" : "bad", DATA.good ? "enough margin" : "too little margin", DATA.name, DATA.notes, []));
for (const table of DATA.tables) {
  const rows = table.cells.map((cells, row) => cells.map((cell, column) => table.axes[row].fails[column - 1] ? element("span", "failing", cell) : cell));
  PAGE.append(element("h2", "", `${table.title} (${needs(table)} needed)`), tableCard(DATA.headings, rows));
}
const choices = DATA.tables.map((table, number) => button(table.title, () => show(number))), plots = element("div", "");
PAGE.append(element("h2", ""), element("div", "card bar controls", "Plots of", ...choices), plots);

function drawOverTilt(table) {
  const tilts = unpack(table.tilts);
  if (tilts.length < 2) return;
  const grid = section("The least at each forward tilt", plots);
  for (const [key, title, unit, needed] of [["gains", "Gain margin", "dB", table.gain], ["phases", "Phase margin", "deg", table.phase]]) {
    const traces = table.axes.map(({ name, [key]: values }, index) => ({
      name, x: tilts, y: unpack(values), mode: "lines+markers", line: { color: COLOURS[index] } }));
    const rows = () => [["tilt (deg)", ...traces.map(trace => trace.name)], ...Array.from(tilts, (tilt, at) => [tilt, ...traces.map(trace => trace.y[at])])];
    const limit = level(needed, "y", { line: { ...FAINT, color: LIMIT }, label: { text: `${needed} ${unit} needed`, textposition: "end", yanchor: "top", font: { size: 11, color: LIMIT } } });
    plotCard(grid, key, title, traces, { xaxis: axis("Tilt (deg)"), yaxis: axis(unit, { rangemode: "tozero" }), shapes: [limit] }, rows);
  }
}

// A margin is the way from the curve to the nearest point of instability, at 0 dB and an odd half turn.
function placed(mark, line, table) {
  const after = Math.max(line.hertz.findIndex(hertz => hertz >= mark.hertz), 1);
  const share = Math.log(mark.hertz / line.hertz[after - 1]) / Math.log(line.hertz[after] / line.hertz[after - 1]);
  const [gain, phase] = [line.gain, line.phase].map(values => values[after - 1] + share * (values[after] - values[after - 1]));
  const isPhase = mark.margin === "phase", fails = mark.value < (isPhase ? table.phase : table.gain);
  return { ...mark, gain, phase, isPhase, halfTurn: 360 * Math.round((phase + 180) / 360) - 180, colour: fails ? LIMIT : line.look.line.color,
    text: `${mark.margin} ${mark.value.toFixed(1)} ${isPhase ? "deg" : "dB"}` };
}

function markTrace(mark, x, y, textposition, more) {
  return { x, y, name: mark.text, text: [mark.text, ""], textposition, mode: "lines+markers+text", showlegend: false, hoverinfo: "text", cliponaxis: false,
    hovertext: `${mark.text} at ${mark.hertz.toFixed(2)} Hz`, line: { color: mark.colour, width: 3 }, marker: { size: [8, 0], opacity: 1 }, textfont: { color: mark.colour }, ...more };
}

function drawLoop(table, { name, curves }) {
  const grid = section(name === "all axes" ? "All axes together: the characteristic loci" : `The ${name} loop, with the others closed`, plots);
  const lines = curves.map((curve, index) => ({
    name: plain(curve.name), marks: curve.marks, hertz: unpack(curve.hertz), gain: unpack(curve.gain), phase: unpack(curve.phase),
    look: { mode: "lines", legendgroup: `${index}`, line: { color: COLOURS[[0, 2, 7, 3][index % 4]], width: 1.6 } } }));
  const marks = lines.flatMap(line => line.marks.map(mark => placed(mark, line, table))), key = name.replace(" ", "-");
  const rows = () => [["case", "frequency (Hz)", "gain (dB)", "phase (deg)"],
    ...lines.flatMap(line => Array.from(line.hertz, (hertz, at) => [line.name, hertz, line.gain[at], line.phase[at]]))];
  const holding = ([low, high], values, room) => [Math.min(low, ...values.map(value => value - room)), Math.max(high, ...values.map(value => value + room))];
  const turns = { range: holding([-360, 0], marks.map(mark => mark.phase), 45), tickmode: "linear", tick0: 0, dtick: 90 };
  const gains = { range: holding([-30, 40], marks.map(mark => mark.gain), 8) }, frame = { height: 460, margin: { l: 58, r: 10, t: 70, b: 42 }, showlegend: true };

  plotCard(grid, `bode-${key}`, "Bode", [
    ...lines.flatMap(line => [
      { ...line.look, name: line.name, x: line.hertz, y: line.gain },
      { ...line.look, name: line.name, x: line.hertz, y: line.phase, yaxis: "y2", showlegend: false }]),
    ...marks.map(mark => mark.isPhase ? markTrace(mark, [mark.hertz, mark.hertz], [mark.phase, mark.halfTurn], "top center", { yaxis: "y2" })
      : markTrace(mark, [mark.hertz, mark.hertz], [mark.gain, 0], mark.gain > 0 ? "top right" : "bottom left"))],
  { ...frame, xaxis: axis("Frequency (Hz)", { type: "log", anchor: "y2", range: holding([-1, 1.7], marks.map(mark => Math.log10(mark.hertz)), 0.2) }),
    shapes: [level(0), level(-180, "y2")], yaxis: axis("Gain (dB)", { domain: [0.54, 1], ...gains }), yaxis2: axis("Phase (deg)", { domain: [0, 0.46], ...turns }) }, rows);

  const { gain, phase } = table;
  const diamond = { name: `${needs(table)} needed`, x: [-180 - phase, -180, -180 + phase, -180, -180 - phase], y: [0, gain, 0, -gain, 0],
    mode: "lines", fill: "toself", fillcolor: "rgba(179,38,30,0.12)", line: { color: LIMIT, width: 1 }, hoverinfo: "skip" };
  plotCard(grid, `nichols-${key}`, "Nichols", [diamond,
    ...lines.map(line => ({ ...line.look, name: line.name, x: line.phase, y: line.gain, customdata: line.hertz, hovertemplate: "%{customdata:.2f} Hz: %{y:.1f} dB, %{x:.0f} deg" })),
    ...marks.map(mark => markTrace(mark, [mark.phase, mark.halfTurn], [mark.gain, 0], mark.isPhase ? "middle right" : mark.gain > 0 ? "top right" : "bottom right"))],
  { ...frame, xaxis: axis("Phase (deg)", turns), yaxis: axis("Gain (dB)", gains) }, rows);
}

async function show(number) {
  delete document.body.dataset.drawn;
  await Promise.all(drawing);
  const table = DATA.tables[number];
  choices.forEach((choice, index) => { choice.ariaPressed = index === number; });
  plots.querySelectorAll(".plot").forEach(plot => Plotly.purge(plot));
  plots.replaceChildren();
  drawOverTilt(table);
  for (const one of table.axes) if (one.curves.length) drawLoop(table, one);
  await Promise.all(drawing);
  document.body.dataset.drawn = "yes";
}

show(DATA.weakest);
