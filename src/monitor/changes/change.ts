import type { Value } from "../../btf/value/decode";
import type { ProcessDescription } from "../../host/process/workload";
import type { StepPlace } from "../../program/jit-resolver";

/** The id is 0 for what a failed call would have made. */
export type ChangedObject = {
  readonly kind: "map" | "prog" | "link";
  readonly id: number;
  readonly name: string;
};

/** As `MapView` reads them; in hexadecimal if the map had gone before its types were read. */
export type ChangedEntry = { readonly key?: Value | undefined; readonly value?: Value | undefined };

/** One call that has changed something, or has failed. It has only the members that apply. */
export type Change = ChangedEntry & {
  /** In nanoseconds since the epoch. */
  readonly time: bigint;
  /** Undefined for what a program has done, for an eviction, and for what is only found to have gone. */
  readonly process?: ProcessDescription | undefined;
  readonly program?: (StepPlace & { readonly id: number }) | undefined;
  /** A command of bpf(2), such as `map_update_elem`; or `obj_unpin`, `link_close`, `lru_evict`, `gone`, or a netlink request, such as `xdp_detach`. */
  readonly operation: string;
  /** A link has the name of its program. */
  readonly object?: ChangedObject | undefined;
  /** A hook or a pin. */
  readonly target?: string | undefined;
  /** The programs that were on the hook before, as far as they were seen. */
  readonly replaced?: readonly ChangedObject[] | undefined;
  /** The link that has been made, or the program that a link has got. */
  readonly other?: ChangedObject | undefined;
  /** Of a batch: how many entries it has handled, and the first of them. */
  readonly count?: number | undefined;
  readonly entries?: readonly ChangedEntry[] | undefined;
  /** `ok`, an errno's name, or `unknown`. */
  readonly result: string;
  readonly reason?: string | undefined;
};

/** What is particular to one kind of change. */
export type ChangeDetails = Omit<Change, "time" | "process" | "result"> & {
  readonly result?: string;
};
