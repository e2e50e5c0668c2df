// The report of a comparison. Each controller keeps its colour throughout.
const colourOf = controller => COLOURS[DATA.controllers.indexOf(controller) % COLOURS.length];
const [HEADINGS, ...ROWS] = DATA.table, FAILED = DATA.unfinished_count;

PAGE.append(verdictCard(FAILED ? "bad" : "good", FAILED ? `${FAILED} not completed` : "all completed", DATA.name, [DATA.caption], []),
  tableCard(HEADINGS, ROWS.map(([name, ...cells]) => [name, ...cells.map(cell => cell.replaceAll(" ", "\u00a0"))])));
if (FAILED) {
  PAGE.append(element("h2", "", `Flights that were not completed${FAILED > DATA.unfinished.length ? `: the first ${DATA.unfinished.length}` : ""}`),
    tableCard(["Controller", "Seed", "Outcome", "Why"], DATA.unfinished));
}

const overTime = DATA.plots.length && section(`Seed ${DATA.first_seed}`);
for (const { key, label, curves } of DATA.plots) {
  const quantities = [...new Set(curves.map(curve => curve.quantity))];
  quantities.forEach((quantity, number) => {
    const traces = curves.filter(curve => curve.quantity === quantity).map(curve => ({
      x: unpack(curve.x), y: unpack(curve.y), mode: "lines", name: plain(curve.name === quantity ? curve.flight : `${curve.flight}: ${curve.name}`),
      legendgroup: curve.flight, showlegend: curve.name === quantity,
      line: { color: colourOf(curve.flight), width: curve.wanted ? 1 : 1.4, dash: curve.wanted ? "dot" : "solid" } }));
    plotCard(overTime, `${key}-${number}`, quantities.length > 1 ? `${label}: ${quantity}` : label, traces,
      { xaxis: axis("Time (s)"), yaxis: axis(label), showlegend: true, hovermode: "x unified" });
  });
}

const bySeed = section("Each seed that reached its end");
for (const { key, heading, values } of DATA.seeds) {
  const traces = DATA.controllers.map((controller, index) => ({
    type: "box", name: plain(controller), x: unpack(values[index]), boxpoints: "all", pointpos: 0, jitter: 0.5, fillcolor: "rgba(0,0,0,0)",
    marker: { color: colourOf(controller) }, line: { width: 1 } }));
  plotCard(bySeed, key, heading, traces, { height: 110 + 40 * traces.length, showlegend: false,
    xaxis: axis(heading, { rangemode: "tozero" }), yaxis: { type: "category", automargin: true, autorange: "reversed" } });
}
Promise.all(drawing).then(() => { document.body.dataset.drawn = "yes"; });
