// The generator's own entry leaves out the client, and exports an `Options2`.
export * from "./generated/sdk.gen.js";
export type * from "./generated/types.gen.js";
export type { Options as RequestOptions } from "./generated/sdk.gen.js";
export type { Options } from "./generated/types.gen.js";
export { client } from "./generated/client.gen.js";
export { type Client, createClient } from "./generated/client/index.js";

export { type Bits, measurement, type MeasurementOptions, type SliceOptions } from "./bits.js";
export {
  AccessError,
  BusyError,
  ConflictError,
  InputError,
  JobFailedError,
  NotFoundError,
  OnebitError,
  UnavailableError,
  WaitTimeoutError,
} from "./errors.js";
export type { Follower, FollowOptions } from "./follower.js";
export { Onebit, type RecoverOptions, type WaitOptions } from "./service.js";
export type { OnebitConfig } from "./transport.js";
