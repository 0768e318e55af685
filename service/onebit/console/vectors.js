// Sizes of vectors. Spreading a long one into Math.max or Math.hypot would overflow the stack.

export const norm = (values) => values.reduce((total, value) => Math.hypot(total, value), 0);

export const extent = (values) => [
  values.reduce((least, value) => Math.min(least, value), Infinity),
  values.reduce((most, value) => Math.max(most, value), -Infinity),
];

export const peak = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

/** The lower one, if there are two. Undefined if there are no values. */
export const median = (values) => Float64Array.from(values).sort()[(values.length - 1) >> 1];

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
