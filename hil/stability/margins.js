// The verdict, the margins over the tilt, and each axis's Bode and Nichols plots.
const { gain: GAIN, phase: PHASE } = DATA.standard;
const FAINT = { color: "#9aa7b6", width: 1, dash: "dot" };
const level = (y, yref = "y") => ({ type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, line: FAINT });

PAGE.append(verdictCard(DATA.good ? "good" : "bad", DATA.good ? "enough margin" : "too little margin", DATA.name, DATA.notes, []));
for (const [title, rows] of Object.entries(DATA.tables)) PAGE.append(element("h2", "", title), tableCard(DATA.headings, rows));

const overTilt = section("The least over the uncertainty, at each tilt"), tilts = unpack(DATA.tilts);
for (const [key, title, unit, needed] of [["gains", "Gain margin", "dB", GAIN], ["phases", "Phase margin", "deg", PHASE]]) {
  const traces = DATA.axes.map(({ name, [key]: values }, index) => ({
    name, x: tilts, y: unpack(values), mode: "lines+markers", line: { color: COLOURS[index] } }));
  const rows = () => [["tilt (deg)", ...traces.map(trace => trace.name)], ...Array.from(tilts, (tilt, at) => [tilt, ...traces.map(trace => trace.y[at])])];
  plotCard(overTilt, key, title, traces, { xaxis: axis("Tilt (deg)"), yaxis: axis(unit, { rangemode: "tozero" }), shapes: [level(needed)] }, rows);
}

for (const { name, curves } of DATA.axes.filter(one => one.curves.length)) {
  const grid = section(`The ${name} loop, with the others closed`);
  const lines = curves.map((curve, index) => ({
    name: plain(curve.name), hertz: unpack(curve.hertz), gain: unpack(curve.gain), phase: unpack(curve.phase),
    look: { mode: "lines", legendgroup: `${index}`, line: { color: COLOURS[index], width: 1.6 } } }));
  const rows = () => [["case", "frequency (Hz)", "gain (dB)", "phase (deg)"],
    ...lines.flatMap(line => Array.from(line.hertz, (hertz, at) => [line.name, hertz, line.gain[at], line.phase[at]]))];
  const turns = { range: [-360, 0], tickmode: "linear", tick0: 0, dtick: 90 }, frame = { height: 460, margin: { l: 58, r: 10, t: 70, b: 42 } };

  plotCard(grid, `bode-${name}`, "Bode", lines.flatMap(line => [
    { ...line.look, name: line.name, x: line.hertz, y: line.gain },
    { ...line.look, name: line.name, x: line.hertz, y: line.phase, yaxis: "y2", showlegend: false }]),
  { ...frame, xaxis: axis("Frequency (Hz)", { type: "log", anchor: "y2", range: [-1, 1.7] }), shapes: [level(0), level(-180, "y2")],
    yaxis: axis("Gain (dB)", { domain: [0.54, 1], range: [-40, 60] }), yaxis2: axis("Phase (deg)", { domain: [0, 0.46], ...turns }) }, rows);

  const diamond = { name: `${GAIN} dB and ${PHASE} deg`, x: [-180 - PHASE, -180, -180 + PHASE, -180, -180 - PHASE], y: [0, GAIN, 0, -GAIN, 0],
    mode: "lines", fill: "toself", fillcolor: "rgba(179,38,30,0.12)", line: { color: "#b3261e", width: 1 }, hoverinfo: "skip" };
  plotCard(grid, `nichols-${name}`, "Nichols", [diamond, ...lines.map(line => ({
    ...line.look, name: line.name, x: line.phase, y: line.gain, customdata: line.hertz, hovertemplate: "%{customdata:.2f} Hz: %{y:.1f} dB, %{x:.0f} deg" }))],
  { ...frame, xaxis: axis("Phase (deg)", turns), yaxis: axis("Gain (dB)", { range: [-30, 40] }) }, rows);
}
Promise.all(drawing).then(() => { document.body.dataset.drawn = "yes"; });
