import { BpfMap, type MapAccess } from "../../../map";
import { MapNameChoice, UnconfirmedNameError } from "../../../program";
import { BPF_OBJ_NAME_LEN } from "../../../uapi";
import { CommandError, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { guarded } from "../../grammar/combinators";
import { reword, type Wording } from "../../reword";
import {
  type Selector,
  type Subject,
  selectMatching,
  selectOne,
  selectPinned,
} from "../shared/selector";

export const MAPS: Subject<BpfMap> = { kind: "map", noun: "map", all: BpfMap.all };

const UNCONFIRMED: Wording = {
  only: UnconfirmedNameError,
  notes: ({ error }) => [
    `${(error as UnconfirmedNameError).why}; if it is the right one, select it by id or by its pin`,
  ],
};

/** What to do about a map of which only the start of the name is known to fit. */
export type Doubt = "warn" | "refuse";

export function mapsNamed(
  name: string,
  doubt: Doubt,
  warn: (message: string) => void,
): Pick<MapNameChoice, "matches" | "narrow"> {
  const { matches, narrow } = new MapNameChoice(name, doubt === "warn" ? warn : undefined);
  return { matches, narrow: (ids) => reword(UNCONFIRMED, () => narrow(ids)) };
}

/** A command that changes anything refuses a name that it cannot confirm. */
export function mapSelector(
  access: MapAccess,
  doubt: Doubt = access === "read" ? "warn" : "refuse",
): Argument<Selector<BpfMap>> {
  const open = (id: number): BpfMap => BpfMap.byId(id, access);
  return {
    syntax: "MAP",
    terms: [
      {
        name: "MAP",
        syntax: "{id MAP_ID | pinned FILE | name MAP_NAME}",
        description: `A map. The kernel keeps 15 characters of a name. The rest is checked against the
map's BTF or pin; where neither has it, commands that change anything refuse, and other commands say which map they took.`,
      },
    ],
    parse(words) {
      if (words.accept("id")) {
        const id = words.takeU32("ID");
        return selectOne(() => reword(`get map by id (${id})`, () => open(id)));
      }
      if (words.accept("name")) {
        const name = words.take();
        if (name.length >= BPF_OBJ_NAME_LEN) words.listener.leaveBpftool();
        const { matches, narrow } = mapsNamed(name, doubt, words.listener.warn);
        return selectMatching(MAPS, `the name '${name}'`, matches, open, narrow);
      }
      if (words.accept("pinned")) {
        const path = words.take();
        return selectPinned(path, () => BpfMap.pinned(path, access));
      }
      throw new CommandError(`expected 'id', 'name' or 'pinned', got: '${words.take()}'?`);
    },
  };
}

/** The map that a command on entries starts with. Too few words for one get the usage. */
export function leadingMap(access: MapAccess): Argument<Selector<BpfMap>> {
  const selector = mapSelector(access);
  return guarded(selector, (words) => {
    if (words.remaining < 2) throw new UsageError();
  });
}
