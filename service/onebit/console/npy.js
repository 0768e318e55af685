// Reading NumPy's .npy files of little-endian numbers.

const MAGIC = [0x93, ...new TextEncoder().encode("NUMPY")];
const ARRAYS = new Map([
  ["|b1", Uint8Array],
  ["|u1", Uint8Array],
  ["|i1", Int8Array],
  ["<u2", Uint16Array],
  ["<i2", Int16Array],
  ["<u4", Uint32Array],
  ["<i4", Int32Array],
  ["<u8", BigUint64Array],
  ["<i8", BigInt64Array],
  ["<f4", Float32Array],
  ["<f8", Float64Array],
]);

export const isNpy = (bytes) => MAGIC.every((byte, index) => bytes[index] === byte);

/** { shape, numbers, isFortran }, or null if the file is cut short or holds another type. */
export function readNpy(buffer) {
  if (buffer.byteLength < 12) return null;
  const view = new DataView(buffer);
  const start =
    view.getUint8(6) === 1 ? 10 + view.getUint16(8, true) : 12 + view.getUint32(8, true);
  const header = new TextDecoder().decode(buffer.slice(0, start));
  const Numbers = ARRAYS.get(header.match(/'descr': '(.*?)'/)?.[1]);
  const shape = header.match(/'shape': \((.*?)\)/)?.[1].match(/\d+/g)?.map(Number);
  if (!Numbers || !shape || start % Numbers.BYTES_PER_ELEMENT) return null;
  const length = shape.reduce((product, side) => product * side);
  if (buffer.byteLength < start + length * Numbers.BYTES_PER_ELEMENT) return null;
  const isFortran = header.includes("'fortran_order': True");
  return { shape, numbers: new Numbers(buffer, start, length), isFortran };
}
