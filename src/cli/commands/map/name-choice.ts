import type { BpfMap } from "../../../map";
import { mapNameTest, type NameMatch } from "../../../program";
import { BPF_OBJ_NAME_LEN } from "../../../uapi";
import { CommandError } from "../../errors";

/** What to do about a map of which only the start of the name is known to fit. */
export type Doubt = "warn" | "refuse";

/** Picks the maps of a name. One whose whole name is confirmed rules out those that only may have it. */
export class MapNameChoice {
  private readonly test: (map: BpfMap) => NameMatch;
  private readonly unconfirmed = new Set<number>();

  constructor(
    private readonly name: string,
    private readonly doubt: Doubt,
    private readonly warn: (message: string) => void,
  ) {
    this.test = mapNameTest(name);
  }

  readonly matches = (map: BpfMap): boolean => {
    const match = this.test(map);
    if (match === "unconfirmed") this.unconfirmed.add(map.info().id);
    return match !== "no";
  };

  /** Takes the ids of the maps that `matches` accepted. */
  readonly narrow = (ids: readonly number[]): readonly number[] => {
    const confirmed = ids.filter((id) => !this.unconfirmed.has(id));
    if (confirmed.length > 0 || ids.length === 0) return confirmed;
    const kept = this.name.slice(0, BPF_OBJ_NAME_LEN - 1);
    const maps = `map id ${ids.join(", ")}`;
    const why = `the kernel knows it as '${kept}', and neither BTF nor a pin confirms the rest`;
    if (this.doubt === "refuse") {
      throw new CommandError(`can't confirm that ${maps} is '${this.name}'`, {
        notes: [`${why}; if it is the right one, select it by id or by its pin`],
      });
    }
    this.warn(`took ${maps} for '${this.name}': ${why}`);
    return ids;
  };
}
