import type { ObjectKind } from "../sys/objects";
import { listPins } from "./bpffs/pins";
import type { Host, HostOptions } from "./host";
import { findHolders, type Holder } from "./process/holders";
import { groupInTableOrder } from "./table-order";

export interface DescribeOptions extends HostOptions {
  /** Also searches every bpffs for `pinned`, as `-f` does. */
  readonly pins?: boolean | undefined;
}

/** What keeps an object alive from user space. */
export type References = {
  /** Only with the option `pins`, and only if some object of the kind is pinned. */
  readonly pinned?: readonly string[] | undefined;
  /** The processes that hold an fd of it, apart from this one. */
  readonly pids?: readonly Holder[] | undefined;
};

/** The machine is searched once for each kind and Host. */
export function referencesTo(
  kind: ObjectKind,
  id: number,
  host: Host,
  { pins }: DescribeOptions,
): References {
  const paths = pins ? host.get(pinPaths)(kind) : undefined;
  return {
    pinned: paths?.size ? (paths.get(id) ?? []) : undefined,
    pids: host.get(holders)(kind).get(id),
  };
}

function holders(): (kind: ObjectKind) => Map<number, Holder[]> {
  return oncePerKind(findHolders);
}

function pinPaths(host: Host): (kind: ObjectKind) => Map<number, string[]> {
  return oncePerKind((kind) =>
    groupInTableOrder(
      host.get(listPins).flatMap((pin) => (pin.kind === kind ? [[pin.id, pin.path]] : [])),
    ),
  );
}

function oncePerKind<T>(find: (kind: ObjectKind) => T): (kind: ObjectKind) => T {
  const found: Partial<Record<ObjectKind, T>> = {};
  return (kind) => (found[kind] ??= find(kind));
}
