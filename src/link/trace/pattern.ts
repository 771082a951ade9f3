/** Whether a name holds `*` or `?`. */
export function isPattern(name: string): boolean {
  return /[*?]/.test(name);
}

/** `*` stands for any run of characters and `?` for one. No pattern takes exponential time. */
export function matchesPattern(pattern: string, name: string): boolean {
  let at = 0;
  let afterStar = -1;
  let retryFrom = 0;
  for (let index = 0; index < name.length; ) {
    if (pattern[at] === "*") {
      afterStar = ++at;
      retryFrom = index;
    } else if (pattern[at] === "?" || pattern[at] === name[index]) {
      at++;
      index++;
    } else if (afterStar >= 0) {
      at = afterStar;
      index = ++retryFrom;
    } else {
      return false;
    }
  }
  while (pattern[at] === "*") at++;
  return at === pattern.length;
}
