import { agentsProject } from "./project.ts";

export default agentsProject(true);
