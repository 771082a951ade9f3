import { FormatError } from "../../base/errors";
import { groupBy } from "../../base/records";
import type { BpfMap } from "../../map/map";
import type { MapRecord } from "../store/record";
import type { Parts } from "../store/version";
import { counterpart } from "./definitions";
import type { Losses } from "./losses";
import { orMisfit } from "./values";
import { pairVariables, type Variable, VariableCopier, variablesOf } from "./variables";

/** Carries variables by name, where their section's map is not kept. */
export class VariableTransfer {
  constructor(
    private readonly old: Parts,
    private readonly next: Parts,
    private readonly reset: readonly string[],
    private readonly losses: Losses,
  ) {}

  /** Adds the sections that it reads to `snapshots`. Gives the plan's lines for each variable, with their map. */
  firstPass(snapshots: Map<string, Buffer[]>): [MapRecord, string[]][] {
    const { next, losses } = this;
    const constants = new Set(variablesOf(next, "constants").map(({ name }) => name));
    return (next.btf ? this.moving() : []).map(({ from, to }) => {
      const { name, map } = from;
      const place = to?.map ?? counterpart(map, next.maps) ?? map;
      const snapshot = snapshots.get(map.name)?.[0] ?? this.read(map);
      snapshots.set(map.name, [snapshot]);
      if (!to && constants.has(name)) return [place, [`${name} is a constant now`]];
      if (!to) return [place, [losses.add(map, `the variable ${name} is gone`, name)]];
      if (this.reset.includes(name)) return [place, [`${name} is set anew`]];
      return [place, this.copy(from, to, snapshot)];
    });
  }

  /** Gives the names of those whose last change could not be brought over. */
  secondPass(snapshots: ReadonlyMap<string, Buffer>): string[] {
    const lost: string[] = [];
    for (const [section, variables] of groupBy(this.moving(), (it) => it.from.map)) {
      const [snapshot, latest] = [snapshots.get(section.name), this.read(section)];
      if (!snapshot || snapshot.equals(latest)) continue;
      for (const { from, to } of variables) {
        if (!to || this.reset.includes(from.name)) continue;
        const map = this.next.map(to.map.name) as BpfMap;
        const copier = orMisfit(() => new VariableCopier(from, to, this.losses));
        if (copier instanceof VariableCopier && !copier.catchUp(snapshot, latest, map))
          lost.push(from.name);
      }
    }
    return lost;
  }

  private moving(): { from: Variable; to: Variable | undefined }[] {
    return pairVariables(this.old, this.next).filter(
      ({ from, to }) =>
        from.map.id !== to?.map.id && !to?.map.shared && this.old.map(from.map.name),
    );
  }

  private read({ name }: MapRecord): Buffer {
    return this.old.map(name)?.lookup(0) as Buffer;
  }

  private copy(from: Variable, to: Variable, snapshot: Buffer): string[] {
    const changes = orMisfit(() => {
      const copier = new VariableCopier(from, to, this.losses);
      copier.copy(snapshot, this.next.map(to.map.name) as BpfMap);
      return copier.changes;
    });
    if (changes instanceof FormatError)
      return [this.losses.add(from.map, changes.message, from.name)];
    return this.losses.addChanges(from.map, changes);
  }
}
