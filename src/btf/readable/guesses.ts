import { groupBy } from "../../base/records";
import { someOf } from "../../text/printable";
import type { Members } from "./members";

/** One sentence on what was guessed of the members that are shown, with the words that change it. */
export function guessesIn(members: Members): string | undefined {
  const formats = guessedFormats(members, true);
  return formats && `by a guess, this reads ${formats}`;
}

/** `sport, dport as big-endian` */
export function guessedFormats(members: Members, withRemedy = false): string | undefined {
  const guessed = members
    .shownScalars()
    .flatMap(({ member, scalar: { guess } }) =>
      guess ? { name: members.title(member), ...guess } : [],
    );
  const parts = Array.from(
    groupBy(guessed, ({ what }) => what),
    ([what, all]) =>
      `${someOf(all.map(({ name }) => name))} as ${what}${withRemedy ? ` ('as ${all[0]?.name}=${all[0]?.otherwise}' changes that)` : ""}`,
  );
  return parts.join("; ") || undefined;
}
