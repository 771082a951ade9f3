import { Link } from "../../../link";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { reword } from "../../reword";
import { type Selector, type Subject, selectOne, selectPinned } from "../shared/selector";

export const LINKS: Subject<Link> = { kind: "link", noun: "link", all: Link.all };

export const linkSelector: Argument<Selector<Link>> = {
  syntax: "LINK",
  terms: [{ name: "LINK", syntax: "{id LINK_ID | pinned FILE}", description: "A link." }],
  parse(words) {
    if (words.accept("id")) {
      const id = words.takeU32("ID");
      return selectOne(() =>
        reword({ prefix: `failed to get link with ID ${id}`, status: "errno" }, () =>
          Link.byId(id),
        ),
      );
    }
    if (words.accept("pinned")) {
      const path = words.take();
      return selectPinned(path, () => Link.pinned(path));
    }
    throw new CommandError(`expected 'id' or 'pinned', got: '${words.take()}'?`);
  },
};
