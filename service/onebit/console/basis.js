// From a sparse vector { support, values } to the signal. It must agree with operators/basis.py.

export function synthesize({ support, values }, length, basis) {
  const signal = new Float64Array(length);
  if (basis === "haar") return haar(synthesize({ support, values }, length, null));
  support.forEach((index, position) => {
    if (basis === "dct") addCosine(signal, index, values[position]);
    else signal[index] = values[position];
  });
  return signal;
}

function addCosine(signal, frequency, value) {
  const n = signal.length;
  const height = value * Math.sqrt((frequency === 0 ? 1 : 2) / n);
  for (let i = 0; i < n; i++) signal[i] += height * Math.cos((Math.PI * frequency * (i + 0.5)) / n);
}

/** The mean, then a wavelet per interval, coarse to fine. An odd one's first half is longer. */
function haar(coefficients) {
  const n = coefficients.length;
  const signal = new Float64Array(n).fill(coefficients[0] / Math.sqrt(n));
  const intervals = [[0, n]];
  let next = 1;
  for (const [start, end] of intervals) {
    if (end - start < 2) continue;
    const middle = Math.ceil((start + end) / 2);
    const [left, right] = [middle - start, end - middle];
    const up = coefficients[next++] * Math.sqrt(right / left / (left + right));
    for (let i = start; i < end; i++) signal[i] += i < middle ? up : (-up * left) / right;
    intervals.push([start, middle], [middle, end]);
  }
  return signal;
}
