import { asOperation } from "../base/errors";
import { type PinOptions, type PinTransaction, pinFileName } from "../host/bpffs/pin-transaction";
import { Host } from "../host/host";
import {
  describeStructOps,
  registerStructOps,
  type StructOpsDescription,
  unregisterStructOps,
} from "../link/struct-ops";
import { BpfMap } from "../map/map";
import type { Resources } from "../sys/resources";
import type { LoadedMap } from "./load/maps";

export interface StructOpsOptions extends PinOptions {
  /** Where the links of maps in `.struct_ops.link` are pinned. Without it they end with the instance. */
  readonly linkDirectory?: string | undefined;
}

export type StructOpsRegistration = StructOpsDescription & {
  /** Undefined for a map in `.struct_ops`, which stays until it is unregistered. */
  readonly link_id?: number | undefined;
};

/** `owner` gets the links. */
export function registerLoadedStructOps(
  maps: readonly LoadedMap[],
  { linkDirectory }: StructOpsOptions,
  pins: PinTransaction,
  owner: Resources,
): StructOpsRegistration[] {
  using host = new Host();
  if (linkDirectory !== undefined) pins.prepareDirectory(linkDirectory);
  return maps.flatMap(({ map, spec, structOpsValue }) => {
    if (!structOpsValue) return [];
    const description = describeStructOps(map, host);
    const { id, name } = description;
    const link = pins.step(
      () =>
        asOperation(`can't register struct_ops ${spec.name}`, () =>
          registerStructOps(map, structOpsValue),
        ),
      (made) => (made ? made[Symbol.dispose]() : unregisterById(id)),
    );
    if (!link) return description;
    const link_id = owner.add(link).info().id;
    if (linkDirectory !== undefined) {
      asOperation(`can't pin link ${link_id} for ${name}`, () =>
        pins.pinPrepared(link, `${linkDirectory}/${pinFileName(name)}`),
      );
    }
    return { ...description, link_id };
  });
}

/** The instance that had the map open may be gone by the time of a rollback. */
function unregisterById(id: number): void {
  using map = BpfMap.byId(id);
  unregisterStructOps(map);
}
