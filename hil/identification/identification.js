// The findings, and each acceleration on the stretches that were kept from the fit.
PAGE.append(
  verdictCard(DATA.determined === DATA.rows.length ? "good" : "", `${DATA.determined} of ${DATA.rows.length} found`,
    DATA.name, DATA.notes, DATA.channels.map(channel => [`${channel.name} predicted`, channel.explained])),
  tableCard(DATA.headings, DATA.rows));

const unseen = DATA.channels.length && section("Measured and predicted, on stretches that the fit did not see");
const time = unpack(DATA.time);
for (const channel of DATA.channels) {
  const traces = ["measured", "predicted"].map((name, index) => ({
    name, x: time, y: unpack(channel[name]), mode: "lines", line: { color: COLOURS[index], width: 1.4 } }));
  const rows = () => [["time", "measured", "predicted"], ...Array.from(time, (at, index) => [at, ...traces.map(trace => trace.y[index])])];
  plotCard(unseen, channel.name, channel.title, traces,
    { xaxis: axis("the stretches, end to end (s)"), yaxis: axis(channel.unit) }, rows);
}
Promise.all(drawing).then(() => { document.body.dataset.drawn = "yes"; });
