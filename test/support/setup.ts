import { checkForLeakedFds } from "./leaked-fds";

checkForLeakedFds();
