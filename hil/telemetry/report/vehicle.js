// The vehicle in 3-D, for the report and the live page. Points in the scene are east, north and up.
const DISC_POINTS = 16;

function curve([x, y, z], name, line, more) {
  return { type: "scatter3d", mode: "lines", x, y, z, name: plain(name), line, ...more };
}

// Points as three lists of coordinates. A null breaks the line.
function columns(points) {
  return [0, 1, 2].map(part => points.map(point => point && point[part]));
}

function cross([a, b, c], [x, y, z]) {
  return [b * z - c * y, c * x - a * z, a * y - b * x];
}

function weighted(...terms) {
  return [0, 1, 2].map(part => terms.reduce((sum, [weight, vector]) => sum + weight * vector[part], 0));
}

// Right-handed about a unit axis, by Rodrigues' formula.
function turned(vector, about, angle) {
  const across = cross(about, vector);
  return weighted([1, vector], [Math.sin(angle), across], [1 - Math.cos(angle), cross(about, across)]);
}

// The axes that hold these lists of coordinates, at equal scale, and the scene's size, of at least `least`.
function sceneAround(coordinates, least) {
  const spans = coordinates.map(values => values.filter(Number.isFinite)).map(values => [Math.min(...values), Math.max(...values)]);
  const size = Math.max(...spans.map(([low, high]) => high - low), least);
  const ranges = spans.map(([low, high]) => [low - size / 5, high + size / 5]);
  const longest = Math.max(...ranges.map(([low, high]) => high - low));
  const [x, y, z] = ranges.map(([low, high]) => 1.05 * (high - low) / longest);
  const [xaxis, yaxis, zaxis] = ["East (m)", "North (m)", "Up (m)"].map((text, part) => ({ title: { text }, range: ranges[part] }));
  const camera = { eye: { x: 1.15, y: -1.5, z: 0.85 }, center: { x: 0, y: 0, z: -0.15 } };
  return { size, scene: { xaxis, yaxis, zaxis, aspectmode: "manual", aspectratio: { x, y, z }, camera } };
}

// Arms with a nose, rotor discs, and each rotor's direction of thrust: enlarged to be seen in a scene of `size`.
// A pose has the `shape` of vehicle_shape.py, a position, the three body axes and each hinge's angle.
function vehicleTraces(poses, size) {
  const arms = [], discs = [], thrusts = [];
  for (const { shape, position, axes, angles } of poses.filter(pose => pose.shape.length)) {
    const reach = Math.max(...shape.map(rotor => Math.hypot(...rotor.position))), radius = reach * Math.min(0.45, 2.4 / shape.length);
    const placed = inBody => weighted([1, position], ...axes.map((along, part) => [inBody[part] * size / 9 / reach, along]));
    arms.push(...[[0, 0, 0], [1.2 * reach, 0, 0], [reach, 0.1 * reach, 0], [reach, -0.1 * reach, 0], [1.2 * reach, 0, 0]].map(placed), null);
    for (const rotor of shape) {
      const thrust = rotor.hinge === null ? rotor.thrust : turned(rotor.thrust, rotor.about, angles[rotor.hinge] || 0);
      const across = cross(thrust, Math.abs(thrust[1]) < 0.9 ? [0, 1, 0] : [1, 0, 0]);
      const rim = step => weighted([1, rotor.position], [radius / Math.hypot(...across), turned(across, thrust, 2 * Math.PI * step / DISC_POINTS)]);
      arms.push(position, placed(rotor.position), null);
      discs.push(...Array.from({ length: DISC_POINTS + 1 }, (_, step) => placed(rim(step))), null);
      thrusts.push(placed(rotor.position), placed(weighted([1, rotor.position], [1.5 * radius, thrust])), null);
    }
  }
  const quiet = { showlegend: false, hoverinfo: "skip" };
  return [
    curve(columns(arms), "arms", { color: "#1c2430", width: 6 }, quiet),
    curve(columns(discs), "rotors", { color: "#0072b2", width: 4 }, quiet),
    curve(columns(thrusts), "rotor thrust", { color: "#e0218a", width: 5 }, quiet)];
}
