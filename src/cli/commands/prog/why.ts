import { whyCommand } from "../shared/why";
import { programSelector } from "./selector";

export default whyCommand("program", programSelector, {
  summary: "Show all that keeps a program loaded",
  description: `Each line is a chain from the program to a process, a pin or an attachment, through links and
maps, in any namespace. The memory that its end would free follows. Where no holder is found, the
kinds that cannot be seen are listed.`,
  example: "prog why name filter",
});
