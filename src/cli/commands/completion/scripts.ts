import { printable } from "../../../text";
import type { Completion } from "./candidates";

/** What a script reads: `files` or `words`, then a line for each word, with a tab and its description. */
export function answer({ files, candidates }: Completion): string {
  const lines = candidates.map(({ word, description }) =>
    description ? `${word}\t${printable(description)}` : word,
  );
  return `${[files ? "files" : "words", ...lines].join("\n")}\n`;
}

// The scripts know nothing of the grammar, so an installed one never goes out of date. None lets
// the shell expand a candidate: whoever loads a program or makes a pin chooses its name.

const bash = (program: string): string => `_tsbpf() {
  local words lines word
  # Not COMP_WORDS, which is split at colons too. The x keeps an empty last word.
  read -a words <<< "\${COMP_LINE:0:COMP_POINT}x"
  words[-1]=\${words[-1]%x}
  local current=\${words[-1]}
  local kept=\${current%"\${current##*[:=]}"}
  mapfile -t lines < <(command ${program} completion words -- "\${words[@]:1}" 2> /dev/null)
  COMPREPLY=()
  if [[ \${lines[0]-} == files ]]; then
    compopt -o filenames
    mapfile -t COMPREPLY < <(compgen -f -- "$current")
    COMPREPLY=("\${COMPREPLY[@]#"$kept"}")
  fi
  for word in "\${lines[@]:1}"; do
    word=\${word%%$'\\t'*}
    printf -v word %q "\${word#"$kept"}"
    COMPREPLY+=("$word")
  done
}
complete -F _tsbpf ${program}
`;

const zsh = (program: string): string => `#compdef ${program}
_${program}() {
  local -a lines described
  local line
  lines=("\${(@f)$(command ${program} completion words -- "\${(@Q)words[2,CURRENT-1]}" "\${(Q)PREFIX}" 2> /dev/null)}")
  for line in "\${(@)lines[2,-1]}"; do
    line=\${\${line//\\\\/\\\\\\\\}//:/\\\\:}
    described+=("\${line/$'\\t'/:}")
  done
  _describe ${program} described
  [[ $lines[1] == files ]] && _files
  return 0
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _${program} "$@"; else compdef _${program} ${program}; fi
`;

const fish = (program: string): string => `function __${program}_complete
    set -l before (commandline --tokenize --current-process --cut-at-cursor)
    set -l current (commandline --current-token --cut-at-cursor | string unescape)
    set -l lines (command ${program} completion words -- $before[2..] "$current" 2> /dev/null)
    string join \\n -- $lines[2..]
    test "$lines[1]" = files; and __fish_complete_path "$current"
end
complete --command ${program} --no-files --arguments '(__${program}_complete)'
`;

export const SCRIPTS = new Map(Object.entries({ bash, zsh, fish }));
