import { type FeatureReport, probeFeatures } from "../../../features";
import type { JsonRecord } from "../../../text";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import type { Words } from "../../grammar/words";
import type { Output } from "../../output/output";
import { featureSections, type Section } from "./view";

interface Request {
  device?: string;
  full?: boolean;
  unprivileged?: boolean;
  /** Defined, if only as empty, when macros are wanted. */
  prefix?: string;
}

const request: Argument<Request> = {
  syntax: "[{kernel | dev NAME}] [full] [unprivileged] [macros [prefix PREFIX]]",
  terms: [
    { name: "kernel", description: "Probe the kernel. This is the default." },
    { name: "dev NAME", description: "Probe what a network device can run itself." },
    { name: "full", description: "Also try the helpers whose use the kernel warns of in its log." },
    { name: "unprivileged", description: "Report what a user without capabilities can do." },
    { name: "macros", description: "Print C macros." },
    { name: "prefix PREFIX", description: "Start each macro's name with PREFIX." },
  ],
  parse(words) {
    const asked: Request = {};
    let hasTarget = false;
    while (words.remaining > 0) {
      const target = ["kernel", "dev"].find((it) => words.accept(it));
      if (target) {
        if (hasTarget) throw new CommandError("component to probe already specified");
        hasTarget = true;
        if (target === "dev") asked.device = takeValue(words);
      } else if (words.accept("full")) {
        asked.full = true;
      } else if (asked.prefix === undefined && words.accept("macros")) {
        asked.prefix = "";
      } else if (words.accept("prefix")) {
        asked.prefix = takePrefix(words, asked.prefix);
      } else if (words.accept("unprivileged")) {
        asked.unprivileged = true;
      } else {
        throw new CommandError(
          `expected no more arguments, 'kernel', 'dev', 'macros' or 'prefix', got: '${words.take()}'?`,
        );
      }
    }
    return asked;
  },
};

function takeValue(words: Words): string {
  words.require(1);
  return words.take();
}

function takePrefix(words: Words, current: string | undefined): string {
  if (current === undefined) {
    throw new CommandError("'prefix' argument can only be use after 'macros'");
  }
  if (current) throw new CommandError("'prefix' already defined");
  return takeValue(words);
}

function asRecord(sections: readonly Section[]): JsonRecord {
  return Object.fromEntries(
    sections.map(({ key, findings }) => [
      key,
      Object.fromEntries(findings.map(({ key, value }) => [key, value])),
    ]),
  );
}

function asText({ subject, macroHeading, findings }: Section, prefix: string | undefined): string {
  const heading = prefix === undefined ? `Scanning ${subject}...\n` : macroHeading(prefix);
  const lines = findings.map((it) => (prefix === undefined ? it.plain() : it.macros(prefix)));
  return `${heading}${lines.join("")}\n`;
}

function printReport(report: FeatureReport, prefix: string | undefined, out: Output): void {
  if (report.system && !report.system.options) {
    out.warn("the kernel's configuration is neither in /boot nor in /proc/config.gz");
  }
  const lacksHelpers = report.bpf?.helpersTried.length === 0;
  if (lacksHelpers) out.warn("a snapshot does not say which helpers each program type may call");
  const sections = featureSections(report).filter(
    ({ key }) => !(lacksHelpers && key === "helpers"),
  );
  if (out.json) out.item(asRecord(sections));
  else for (const section of sections) out.text(asText(section, prefix));
}

export default command({
  summary: "Report the program types, map types and helpers that the kernel supports",
  description: `Each is tried with a small program or map, which is gone afterwards. The kernel's
BPF settings and build options are reported too. Without unprivileged, this needs CAP_SYS_ADMIN,
CAP_BPF, CAP_NET_ADMIN and CAP_PERFMON.`,
  example: "feature probe kernel",
  args: { request },
  run: ({ request: { prefix, ...options } }, { out }) =>
    printReport(probeFeatures(options), prefix, out),
  fromSnapshot({ request: { prefix, device, full, unprivileged } }, { out }, snapshot) {
    if (device !== undefined || full || unprivileged) {
      throw new CommandError("a snapshot has no probe with 'dev', 'full' or 'unprivileged'");
    }
    printReport(snapshot.features(), prefix, out);
  },
});
