// Seeded randomness. Math.random takes no seed.

/** Uniform on [0, 1): a counter through MurmurHash3's finalizer. */
export function generator(seed) {
  let counter = seed;
  return () => {
    counter = (counter + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(counter ^ (counter >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
}

export const normal = (random) =>
  Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());

/** `count` of the numbers below `size`, in order, with every such set as likely as any other. */
export function sample(size, count, random) {
  const chosen = [];
  for (let index = 0; chosen.length < count; index++) {
    if (random() * (size - index) < count - chosen.length) chosen.push(index);
  }
  return chosen;
}
