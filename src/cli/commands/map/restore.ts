import { TsbpfError } from "../../../base";
import type { LayoutChange } from "../../../btf";
import { restoreMap } from "../../../map";
import { printable } from "../../../text";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { flag, keywords, ownKeyword, word } from "../../grammar/combinators";
import { asCommandError } from "../../output/failure";
import { Progress } from "../../output/progress";
import { STDIN } from "../../output/streams";
import { Interrupted } from "../../signals";
import { notAKeyword } from "../shared/reading-arguments";
import { entriesText } from "./change-view";
import { mapFile, STANDARD_STREAM } from "./file-argument";
import { leadingMap } from "./selector";
import { givenTypes, TYPES } from "./view-arguments";

const renaming: Argument<[string, string]> = {
  syntax: "OLD=NEW",
  parse(words) {
    const text = words.take();
    const [, old, now] = /^([^=]+)=(\w+)$/.exec(text) ?? [];
    if (old && now) return [old, now];
    throw new CommandError(`expected OLD=NEW, got: '${text}'`);
  },
};

export default command({
  summary: "Write the entries of a saved file into a map",
  description: `Where the file and the map both have types, members are matched by name: they may move, change
width and appear as zero. A value that has no equal in the map's type is refused. The whole file is checked first, and that every entry fits and the map has
room for as many. Entries that only the map has stay. If the kernel refuses an entry, the error
says how many were written, as it does after SIGINT or SIGTERM. SIGHUP is ignored. Entries that an LRU
map evicts are put back where there is room, and those that do not stay are an error.`,
  example: "map restore name counts file counts.map",
  args: {
    map: leadingMap("write"),
    path: mapFile,
    settings: keywords(
      {
        raw: ownKeyword(flag, "Copy the bytes, whatever the types say."),
        discard: {
          value: word("MEMBER"),
          description: "Let this member go, or start as zero where its value has no equal.",
          own: true,
          repeats: true,
        },
        rename: {
          value: renaming,
          description: "Carry a member of the file over to one of another name.",
          own: true,
          repeats: true,
        },
        types: TYPES,
        dry_run: ownKeyword(flag, "Make every check, and write nothing."),
      },
      notAKeyword,
    ),
  },
  async run({ map: selector, path, settings }, { out, signals }) {
    signals.outliveHangup();
    using map = selector.openOne();
    using progress = new Progress(out, "Entries restored");
    const isStdin = path === STANDARD_STREAM;
    let converted: readonly LayoutChange[] | undefined;
    let entries: number;
    try {
      entries = await restoreMap(map, isStdin ? STDIN : path, {
        name: isStdin ? "standard input" : path,
        raw: settings.raw,
        dryRun: settings.dry_run,
        types: givenTypes(settings.types),
        onWarning: out.warn,
        discard: settings.discard,
        rename: Object.fromEntries(settings.rename),
        onChanges(changes) {
          converted = changes;
        },
        signal: signals.arrival,
        onProgress(written, total) {
          signals.postpone();
          progress.report(written, total);
        },
      });
    } catch (error) {
      if (!(error instanceof TsbpfError && error.cause instanceof Interrupted)) throw error;
      throw new Interrupted(error.cause.signal, asCommandError(error));
    }
    if (!converted && !settings.dry_run) return out.done();
    const lines = (converted ?? []).map(({ text }) => `  ${printable(text)}\n`);
    const work = settings.dry_run
      ? `Nothing was changed. It would ${converted ? "convert" : "write"}`
      : "converted";
    out.result(
      { entries, converted: converted?.map((it) => ({ ...it })), dry_run: settings.dry_run },
      `${work} ${entriesText(entries)}${converted ? " by member name" : ""}\n${lines.join("")}`,
    );
  },
});
