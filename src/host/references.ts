import type { ObjectKind } from "../sys/objects";
import { listPins, type Pin } from "./bpffs/pins";
import type { Host, HostOptions } from "./host";
import { findHolders, type Holder } from "./process/holders";
import { groupInTableOrder } from "./table-order";

export interface DescribeOptions extends HostOptions {
  /** Also searches every bpffs for `pinned`, as `-f` does. */
  readonly pins?: boolean | undefined;
  /** Hears of each directory or pin that this search cannot read. */
  readonly onWarning?: ((message: string) => void) | undefined;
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
  { pins, onWarning }: DescribeOptions,
): References {
  // They are taken out, so that a listing tells of each once and not for every object.
  if (pins) for (const message of host.get(pinSearch).warnings.splice(0)) onWarning?.(message);
  const paths = pins ? host.get(pinPaths)(kind) : undefined;
  return {
    pinned: paths?.size ? (paths.get(id) ?? []) : undefined,
    pids: host.get(holders)(kind).get(id),
  };
}

function holders(): (kind: ObjectKind) => Map<number, Holder[]> {
  return oncePerKind(findHolders);
}

function pinSearch(): { pins: Pin[]; warnings: string[] } {
  const warnings: string[] = [];
  return { pins: listPins({ onWarning: (message) => warnings.push(message) }), warnings };
}

function pinPaths(host: Host): (kind: ObjectKind) => Map<number, string[]> {
  return oncePerKind((kind) =>
    groupInTableOrder(
      host.get(pinSearch).pins.flatMap((pin) => (pin.kind === kind ? [[pin.id, pin.path]] : [])),
    ),
  );
}

function oncePerKind<T>(find: (kind: ObjectKind) => T): (kind: ObjectKind) => T {
  const found: Partial<Record<ObjectKind, T>> = {};
  return (kind) => (found[kind] ??= find(kind));
}
