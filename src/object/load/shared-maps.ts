import { dirname } from "node:path";
import { hasErrno } from "../../base/errors";
import type { PinTransaction } from "../../host/bpffs/pin-transaction";
import type { ObjectSpec } from "../../spec/types";
import { Resources } from "../../sys/resources";
import { EEXIST } from "../../uapi/errno";
import { type LoadedObject, loadObject } from "./load";
import type { ResolvedOptions } from "./options";

/** Beyond one for each shared map, for pins that come and go with other loaders' failures. */
const SPARE_ATTEMPTS = 8;

/**
 * Loads an object, and pins the maps that ask to be pinned by name. Loaders that run side by side end
 * up with the same maps: one that loses the race for a pin loads again, and then finds the winner's.
 * The pins that it made before stay, since another loader may be using them already.
 */
export function loadWithSharedMaps(
  spec: ObjectSpec,
  options: ResolvedOptions,
  pins: PinTransaction,
): LoadedObject {
  const attempts = spec.maps.filter(({ pinByName }) => pinByName).length + SPARE_ATTEMPTS;
  for (let attempt = 1; ; attempt++) {
    using owner = new Resources();
    const loaded = owner.add(loadObject(spec, options));
    try {
      pinNewSharedMaps(loaded, pins);
    } catch (error) {
      if (hasErrno(error, EEXIST) && attempt < attempts) continue;
      throw error;
    }
    owner.move();
    return loaded;
  }
}

function pinNewSharedMaps({ maps }: LoadedObject, pins: PinTransaction): void {
  for (const { spec, map, namedPin } of maps) {
    if (!namedPin || namedPin.exists) continue;
    const directories = [dirname(namedPin.path)];
    for (const _ of spec.pinDirectories ?? [])
      directories.unshift(dirname(directories[0] as string));
    for (const directory of directories) pins.prepareDirectory(directory);
    pins.pinPrepared(map, namedPin.path);
  }
}
