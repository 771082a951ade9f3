import type { Order } from "../../../link";
import type { Resources } from "../../../sys";
import type { Term } from "../../grammar/argument";
import type { Words } from "../../grammar/words";
import { programSelector } from "../prog/selector";

export const NEIGHBOUR_TERMS: readonly Term[] = [
  {
    name: "before PROG",
    description: "On tcx or netkit, run just before this program of the hook.",
  },
  { name: "after PROG", description: "Run just after it." },
];

/** Reads `before PROG` or `after PROG` if that comes next. The result opens the program, and leaves it with `owner`. */
export function acceptNeighbour(words: Words): ((owner: Resources) => Order) | undefined {
  const side = ["before", "after"].find((it) => words.acceptExactly(it));
  if (!side) return undefined;
  words.require(2);
  const selector = programSelector.parse(words);
  return (owner) => ({ [side]: owner.add(selector.openOne()) });
}
