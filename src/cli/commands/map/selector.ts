import { BpfMap, type MapAccess } from "../../../map";
import { BPF_OBJ_NAME_LEN } from "../../../uapi";
import { CommandError, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { reword } from "../../reword";
import {
  type Selector,
  type Subject,
  selectMatching,
  selectOne,
  selectPinned,
} from "../shared/selector";

export const MAPS: Subject<BpfMap> = { kind: "map", noun: "map", all: BpfMap.all };

export function mapSelector(access: MapAccess): Argument<Selector<BpfMap>> {
  const open = (id: number): BpfMap => BpfMap.byId(id, access);
  return {
    syntax: "MAP",
    terms: [
      {
        name: "MAP",
        syntax: "{id MAP_ID | pinned FILE | name MAP_NAME}",
        description:
          "A map. The kernel keeps 15 characters of a name, and only those are compared.",
      },
    ],
    parse(words) {
      if (words.accept("id")) {
        const id = words.takeU32("ID");
        return selectOne(() => reword(`get map by id (${id})`, () => open(id)));
      }
      if (words.accept("name")) {
        const name = words.take();
        const kept = name.slice(0, BPF_OBJ_NAME_LEN - 1);
        return selectMatching(MAPS, `the name '${name}'`, (map) => map.info().name === kept, open);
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
  return {
    ...selector,
    parse(words) {
      if (words.remaining < 2) throw new UsageError();
      return selector.parse(words);
    },
  };
}
