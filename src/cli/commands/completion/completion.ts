import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { complete } from "./candidates";
import { answer, SCRIPTS } from "./scripts";

type Request = { script(program: string): string } | { typed: string[] };

const request: Argument<Request> = {
  syntax: "{bash | zsh | fish | words WORD...}",
  terms: [
    {
      name: "words WORD...",
      description: "What the scripts run: the ways to finish the last WORD of a command line.",
    },
  ],
  parse(words) {
    if (words.acceptExactly("words")) return { typed: words.takeRest() };
    const shell = words.take();
    const script = SCRIPTS.get(shell);
    if (!script) throw new CommandError(`expected 'bash', 'zsh' or 'fish', got: '${shell}'?`);
    words.requireEnd();
    return { script };
  },
};

export default command({
  summary: "Print a shell's completion script",
  description: `The script completes commands, keywords, options and network devices. In a shell that
may list BPF objects, it also completes their ids, names, tags and pinned paths. To load it:

  source <(tsbpf completion bash)
  source <(tsbpf completion zsh)
  tsbpf completion fish | source`,
  example: "completion bash",
  args: { request },
  run({ request }, { out, commands, programName }) {
    const text =
      "typed" in request ? answer(complete(commands, request.typed)) : request.script(programName);
    out.result(text, text);
  },
});
