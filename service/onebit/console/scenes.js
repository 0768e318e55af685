// Random sources, and the bits that they give. The physics must agree with solver/geometry/.
//
// An estimate within the truth's `tolerance` of a source has found it.

import * as format from "./format.js";
import { normal } from "./random.js";
import { extent, norm, peak } from "./vectors.js";

// Each antenna's RMS noise, where a source's amplitude is from 0.6 to 1.
const ANTENNA_NOISE = 0.5;
// Each sensor's noise, as a share of its threshold.
const SENSOR_NOISE = 0.05;
// About this share of the sensors would fire if the sources' levels did not add.
const FIRING = 0.15;
const CANDIDATES = 8;

export function directionScene({ positions, snapshots, span }, count, random) {
  // Toward the ends of a line of antennas, directions differ least.
  const reach = span === 180 ? span : 0.7 * span;
  const degrees = Array.from({ length: count }, (_, sector) => {
    const share = (sector + 0.2 + 0.6 * random()) / count;
    return reach * (2 * share - 1);
  });
  const amplitudes = degrees.map(() => 0.6 + 0.4 * random());
  const angles = degrees.map((value) => (value * Math.PI) / 180);
  const paths = positions.map(([x, y]) => angles.map((a) => x * Math.sin(a) + y * Math.cos(a)));
  const bits = [];
  for (let snapshot = 0; snapshot < snapshots; snapshot++) {
    const starts = degrees.map(() => random());
    for (const path of paths) {
      for (const part of [Math.cos, Math.sin]) {
        const wave = (k) => amplitudes[k] * part(2 * Math.PI * (starts[k] + path[k]));
        const level = path.reduce((sum, _, k) => sum + wave(k), 0);
        bits.push(level + ANTENNA_NOISE * Math.SQRT1_2 * normal(random) > 0);
      }
    }
  }
  const farthest = ([x, y]) => peak(positions.map(([a, b]) => Math.hypot(a - x, b - y)));
  const beamwidth = Math.min(180 / Math.PI / peak(positions.map(farthest)), 60);
  const tolerance = Math.min(beamwidth / 2, span / 4);
  const sources = degrees.map((value, k) => ({
    position: [value],
    strength: amplitudes[k] / norm(amplitudes),
  }));
  const note =
    "The simulated sources are independent, spread apart and 2 to 6 dB above the noise, with no " +
    `echoes. One counts as found within ${format.number(tolerance, 2)}°.`;
  return { bits, truth: { sources, tolerance, note } };
}

export function fieldScene({ positions, thresholds, area, radius, exponent }, count, random) {
  const distance = ([x, y], [a, b]) => Math.hypot(x - a, y - b);
  const decay = (sensor, place) => 1 / (1 + (distance(sensor, place) / radius) ** exponent);
  const sides = [area[2] - area[0], area[3] - area[1]];
  const anywhere = () => sides.map((side, axis) => area[axis] + side * (0.15 + 0.7 * random()));
  const sources = [];
  while (sources.length < count) {
    const room = (place) => extent(sources.map(({ position }) => distance(position, place)))[0];
    const position = Array.from({ length: CANDIDATES }, anywhere).reduce((best, place) =>
      room(place) > room(best) ? place : best,
    );
    const needed = positions.map((sensor, row) => thresholds[row] / decay(sensor, position));
    const rising = needed.filter((strength) => strength > 0).sort((a, b) => a - b);
    const firing = Math.max(((FIRING * rising.length) / count) * (0.7 + 0.6 * random()), 3);
    sources.push({ position, strength: rising[Math.min(Math.round(firing), rising.length - 1)] });
  }
  const bits = positions.map((sensor, row) => {
    const level = sources.reduce((sum, s) => sum + s.strength * decay(sensor, s.position), 0);
    return level > thresholds[row] * (1 + SENSOR_NOISE * normal(random));
  });
  const tolerance = peak(sides) / 10;
  const note =
    "The simulated sources are spread apart and fade exactly as the field says, with noise of " +
    `${format.percent(SENSOR_NOISE)} of a threshold. ` +
    `One counts as found within a distance of ${format.number(tolerance, 2)}.`;
  return { bits, truth: { sources, tolerance, note } };
}
