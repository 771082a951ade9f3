import { ifPossible } from "../../base/errors";
import { BpfMap } from "../../map/map";
import type { MapReadings, ReadableMap } from "../../query/steps";
import { BPF_OBJ_NAME_LEN } from "../../uapi/bpf";

/** How a map was named, so that one which takes its place is watched too. */
export type MapPlace = "name" | { readonly pin: string };

/** The map of a monitor, and those that an upgrade or a restart has put in its place. */
export class WatchedMap {
  /** The kernel's 16 bytes. It reports each map that has them. */
  readonly keptName: Buffer | undefined;
  private readonly ids: Set<number>;

  constructor(
    readonly id: number,
    private readonly first: ReadableMap,
    private readonly place: MapPlace | undefined,
    private readonly maps: MapReadings,
    private readonly onWarning: ((message: string) => void) | undefined,
  ) {
    this.ids = new Set([id]);
    const { name } = first.forms.map.info();
    this.keptName =
      place && name ? Buffer.concat([Buffer.from(name)], BPF_OBJ_NAME_LEN) : undefined;
  }

  /** For a map that the kernel has reported. */
  includes(id: number): boolean {
    const { ids, place, first } = this;
    if (ids.has(id)) return true;
    const name = place === "name" ? this.maps.get(id)?.name : undefined;
    // Only the start of a long name may be known.
    const isSuccessor =
      place === "name" ? first.name.startsWith(name ?? "") : this.pinned()?.id === id;
    if (!isSuccessor) return false;
    ids.add(id);
    this.onWarning?.(
      `map ${id} now ${place === "name" ? "has that name" : "is pinned there"}, and is watched too`,
    );
    return true;
  }

  /** A sentence, if the pin now holds a map that the kernel does not report. */
  look(): string[] {
    const now = this.pinned();
    if (!now || now.id === this.id) return [];
    const isReported = this.keptName && now.name === this.first.forms.map.info().name;
    if (isReported && this.includes(now.id)) return [];
    return [
      `map ${now.id} is now pinned there, and is not watched, since it has another name or none; start again to watch it`,
    ];
  }

  private pinned(): { id: number; name: string } | undefined {
    const { place } = this;
    if (typeof place !== "object") return undefined;
    return ifPossible(() => {
      using map = BpfMap.pinned(place.pin, "read");
      return map.info();
    });
  }
}
