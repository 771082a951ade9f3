import { groupBy } from "../../../base";
import type { Finding } from "../../../machine";
import { diagnose, freedMemory, type Machine, planPrune, sizeText } from "../../../machine";
import { printable } from "../../../text";
import { command } from "../../command";
import { noMoreWords } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import type { View } from "../../output/view";
import { endWithStatusOne, liveMachine, warnOfUnseen } from "../shared/machine";

const findingView: View<Finding> = {
  plain: ({ severity, problem, why, remedy, advice }) =>
    `${severity}: ${printable(problem)}\n\t${printable(why)}\n\t${printable(remedy ? `fix: ${remedy}` : `advice: ${advice}`)}\n`,
  columns: [
    { title: "SEVERITY", cell: (it) => it.severity },
    { title: "CHECK", cell: (it) => it.check },
    { title: "PROBLEM", cell: (it) => it.problem },
    { title: "FIX", cell: (it) => it.remedy },
    { title: "ADVICE", cell: (it) => it.advice },
  ],
};

function report(machine: Machine, out: Output): void {
  const findings = diagnose(machine);
  out.list(findingView, findings);
  if (out.format === "plain")
    out.text(`${unreachableLine(machine)}${summaryOf(findings, machine)}\n`);
  warnOfUnseen(machine, out);
  if (findings.some(({ severity }) => severity === "critical")) endWithStatusOne(out);
}

function unreachableLine(machine: Machine): string {
  const { frees } = planPrune(machine);
  const { memory, estimated } = freedMemory(frees);
  if (frees.length === 0) return "";
  return `No hook and no process reaches ${frees.length} objects with ${sizeText(memory, estimated)}; 'tsbpf prune' lists them\n`;
}

function summaryOf(findings: readonly Finding[], { programs, maps, links }: Machine): string {
  const counts = Array.from(
    groupBy(findings, (it) => it.severity),
    ([severity, all]) => `${all.length} ${severity}`,
  );
  const checked = `programs ${programs.length}, maps ${maps.length}, links ${links.length}`;
  return `${counts.length > 0 ? `Findings: ${counts.join(", ")}` : "No findings"} (checked: ${checked})`;
}

export default command({
  summary: "Find what is wrong, and say how to mend it",
  description: `Each finding has a severity (critical, warning or info), the object, why it matters, and
either a fix or advice. A fix is a command that is safe to run as printed: nothing in use loses by it.
Where there is no such command, the advice says what the object's owner must change. The exit status is 1 if any is critical. doctor itself changes nothing.

It finds tail calls into an empty array or slot; maps that are nearly full, or large and empty; full ring
buffers; links, dispatchers, programs and maps that no hook or process reaches; programs that never run;
recursion misses; programs that can deny system calls; and calls of bpf_probe_write_user,
bpf_override_return and bpf_send_signal.`,
  example: "doctor",
  args: { end: noMoreWords },
  run: (_, { out }) => report(liveMachine({ entries: "all_but_lru", calls: true }), out),
  fromSnapshot: (_, { out }, { machine }) => report(machine, out),
});
