import type { Host } from "../host/host";
import type { Options } from "./grammar/options";
import type { Output } from "./output/output";
import type { Signals } from "./signals";

/** Everything that a command may touch beyond its arguments. */
export interface Context {
  readonly host: Host;
  readonly out: Output;
  readonly options: Options;
  readonly signals: Signals;
  /** `tsbpf`, or `bpftool` when run through a link of that name. */
  readonly programName: string;
}
