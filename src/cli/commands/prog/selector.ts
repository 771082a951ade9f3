import { Program } from "../../../program";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { reword } from "../../reword";
import {
  type Selector,
  type Subject,
  selectMatching,
  selectOne,
  selectPinned,
} from "../shared/selector";

export const PROGRAMS: Subject<Program> = { kind: "prog", noun: "program", all: Program.all };

const LONGEST_NAME = 127;

export const programSelector: Argument<Selector<Program>> = {
  syntax: "PROG",
  terms: [
    {
      name: "PROG",
      syntax: "{id PROG_ID | pinned FILE | tag PROG_TAG | name PROG_NAME}",
      description: "A loaded program. A tag or a name may match several.",
    },
  ],
  parse(words) {
    if (words.accept("id")) {
      const id = words.takeU32("ID");
      return selectOne(() => reword(`get by id (${id})`, () => Program.byId(id)));
    }
    if (words.accept("tag")) {
      // scanf takes the last byte from one digit too, and ignores what follows.
      const [, head, last] = /^([\da-f]{14})([\da-f]{1,2})/.exec(words.take().toLowerCase()) ?? [];
      if (!last) throw new CommandError("can't parse tag");
      const tag = head + last.padStart(2, "0");
      return selectMatching(
        PROGRAMS,
        `the tag ${tag}`,
        (it) => it.info().tag.toString("hex") === tag,
        Program.byId,
      );
    }
    if (words.accept("name")) {
      const name = words.take();
      if (name.length > LONGEST_NAME) throw new CommandError("can't parse name");
      return selectMatching(
        PROGRAMS,
        `the name '${name}'`,
        (it) => it.name() === name,
        Program.byId,
      );
    }
    if (words.accept("pinned")) {
      const path = words.take();
      return selectPinned(path, () => Program.pinned(path));
    }
    throw new CommandError(`expected 'id', 'tag', 'name' or 'pinned', got: '${words.take()}'?`);
  },
};
