// Builds the agent of change-cost.sh, and prints its path.
import { nativeFixture } from "../test/support/fixtures";

console.log(nativeFixture("changer"));
