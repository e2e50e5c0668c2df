// The report of a campaign.
const percent = share => `${+(100 * share).toFixed(2)} %`;
const metres = value => value === null ? "none" : `${value.toPrecision(3)} m`;
const errors = Array.from(unpack(DATA.errors));
const finished = errors.map(Number.isFinite);
const highest = Math.max(...errors.filter(Number.isFinite), 1e-6);
const pick = (values, wanted) => values.filter((_, index) => wanted(index));
const factorAxis = key => axis(key, DATA.logarithmic.includes(key) ? { type: "log" } : {});
const shownValues = key => DATA.factors[key].map(value => typeof value === "string" ? plain(value) : value);
const MOST_ENDING_PLOTS = 4;
const ENDINGS = Object.fromEntries([...new Set(["crashed", "aborted", ...DATA.endings.filter(name => name !== "completed"), "completed"])].map(name => [name, {
  "crashed": { symbol: "x", color: "#b3261e" }, "completed": { opacity: 0.5, color: COLOURS[0] }, "limits-missed": { color: COLOURS[5] },
}[name] ?? { symbol: "triangle-down", color: COLOURS[7] }]));
const errorAxis = title => axis(title, { type: "log", exponentformat: "none" });

PAGE.append(verdictCard(DATA.passed ? "good" : "bad", DATA.passed ? "passed" : "failed", DATA.campaign,
  [DATA.description, `${DATA.flights} cases in ${DATA.mode} mode: ${Object.entries(DATA.outcomes).map(([name, count]) => `${count} ${name}`).join(", ")}`, ...DATA.warnings],
  [[`pass rate (${percent(DATA.min_pass_rate)} needed)`, percent(DATA.pass_rate)],
    ["its 95 % confidence interval", DATA.pass_rate_interval.map(percent).join(" to ")],
    ["median RMS error", metres(DATA.median_rms_error_m)], ["95th percentile", metres(DATA.p95_rms_error_m)]].filter(([, value]) => value !== "none")));

function showWorst() {
  PAGE.append(element("h2", "", "The worst cases"), tableCard(["Case", "Outcome", "RMS error", "Why, and the command that flies it again"],
    DATA.worst.map(result => [result.case, element("span", result.outcome === "crashed" ? "failing" : "", result.outcome + (result.is_earlier ? ", in an earlier release" : "")),
      metres(result.rms_error_m), element("div", "", element("p", "", result.reason), element("code", "", result.command))])));
}

// The keys that tell most come first. A little scatter keeps equal cases from hiding each other.
function showEndings() {
  const grid = section("How each case ended"), names = Object.keys(ENDINGS).filter(name => DATA.endings.includes(name));
  const keys = new Set([...DATA.sensitivities.map(found => found.key), ...Object.keys(DATA.factors)]);
  [...keys].slice(0, MOST_ENDING_PLOTS).forEach((key, number) => {
    const traces = names.map((name, row) => {
      const x = pick(shownValues(key), index => DATA.endings[index] === name);
      return { name, x, y: x.map((_, index) => row + 0.5 * (index * 0.618 % 1) - 0.25), mode: "markers", hoverinfo: "x+name", marker: { size: 7, ...ENDINGS[name] } };
    });
    const yaxis = { tickvals: [...names.keys()], ticktext: names, range: [names.length - 0.5, -0.5], automargin: true, zeroline: false };
    plotCard(grid, `endings-${number}`, key, traces, { height: 110 + 55 * names.length, xaxis: factorAxis(key), yaxis, showlegend: false },
      () => [[key, "outcome"], ...DATA.endings.map((name, index) => [DATA.factors[key][index], name])]);
  });
}

const hasFailures = DATA.endings.some(name => name !== "completed");
if (hasFailures) {
  if (Object.keys(DATA.factors).length) showEndings();
  showWorst();
}

const overview = Object.values(DATA.histograms).some(Boolean) && section("Flights that reached their end");
for (const [key, title, unit] of [["rms_error_m", "RMS error", "m"], ["max_error_m", "Largest error", "m"], ["shake_rad_s", "Shake", "rad/s"]]) {
  if (!DATA.histograms[key]) continue;
  const { counts, edges } = DATA.histograms[key];
  const steps = { x: edges, y: [...counts, 0], mode: "lines", fill: "tozeroy", line: { shape: "hv", color: COLOURS[0] }, name: "" };
  plotCard(overview, key, title, [steps], { xaxis: errorAxis(`${title} (${unit})`), yaxis: axis("Flights") },
    () => [[`from (${unit})`, `to (${unit})`, "flights"], ...counts.map((count, index) => [edges[index], edges[index + 1], count])]);
}

if (DATA.sensitivities.length) {
  const grid = section("What matters"), ranked = DATA.sensitivities.toReversed();
  const trend = found => found.trend === null || Math.abs(found.trend) < 0.1 ? "" : found.trend > 0 ? "more is worse" : "more is better";
  const bars = { type: "bar", orientation: "h", y: ranked.map(found => plain(found.key)), x: ranked.map(found => 100 * found.share),
    text: ranked.map(trend), textposition: "outside", cliponaxis: false, marker: { color: COLOURS[0] } };
  plotCard(grid, "sensitivity", "What each key explains of the outcome and the error", [bars],
    { height: Math.max(280, 90 + 24 * ranked.length), margin: { l: 10, r: 100, t: 10, b: 42 }, xaxis: axis("% of the variance of the ranks"), yaxis: { automargin: true } },
    () => [["key", "share", "trend"], ...DATA.sensitivities.map(found => [found.key, found.share, found.trend ?? ""])]);
  if (finished.includes(true)) drawErrors(grid);
}

function drawErrors(grid) {
  DATA.maps.forEach(([across, up], number) => drawMap(grid, across, up, number));
  const details = section(`Error against each key${errors.length < DATA.flown ? ` (${errors.length} of the flights)` : ""}`);
  DATA.sensitivities.slice(0, 12).forEach(({ key }, number) => {
    // Those that did not finish have no error, and stand above the others.
    const heights = errors.map((error, index) => finished[index] ? error : 2 * highest);
    plotCard(details, `factor-${number}`, key, Object.keys(ENDINGS).filter(name => DATA.endings.includes(name)).map(name => {
      const own = values => pick(values, index => DATA.endings[index] === name);
      return { name, mode: "markers", x: own(shownValues(key)), y: own(heights), marker: { size: 5, ...ENDINGS[name] } };
    }),
    { xaxis: factorAxis(key), yaxis: errorAxis("RMS error (m)"), showlegend: true },
    () => [[key, "RMS error (m)"], ...errors.map((error, index) => [DATA.factors[key][index], error])]);
  });
}

function drawMap(grid, across, up, number) {
  // Flights at one point of a grid share a marker, which shows their median.
  const places = new Map();
  errors.forEach((error, index) => {
    const place = `${DATA.factors[across][index]} ${DATA.factors[up][index]}`;
    places.set(place, [...(places.get(place) ?? []), error]);
  });
  const points = [...places].map(([place, all]) => [...place.split(" ").map(Number), all.sort((a, b) => a - b || 0)[all.length >> 1]]);
  const [good, bad] = [true, false].map(wanted => points.filter(point => Number.isFinite(point[2]) === wanted));
  const size = points.length > 200 ? 6 : 20, ticks = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10];
  const at = list => ({ mode: "markers", x: list.map(point => point[0]), y: list.map(point => point[1]) });
  plotCard(grid, `map-${number}`, "RMS error (m) by two keys", [
    { ...at(good), name: "", showlegend: false, text: good.map(point => metres(point[2])),
      marker: { size, color: good.map(point => Math.log10(point[2] || 1e-9)), colorscale: "Viridis",
        colorbar: { thickness: 12, tickvals: ticks.map(Math.log10), ticktext: ticks } } },
    { ...at(bad), name: "did not finish", showlegend: true, marker: { size: size * 0.8, symbol: "x", color: "#b3261e" } }],
  { height: 380, xaxis: factorAxis(across), yaxis: factorAxis(up) }, () => [[across, up, "RMS error (m)"], ...points]);
}

if (!hasFailures) showWorst();
Promise.all(drawing).then(() => { document.body.dataset.drawn = "yes"; });
