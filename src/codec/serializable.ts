/** What can be stored without a class's help. Instances that have `WORKFLOW_SERIALIZE` can be stored too. */
export type Serializable =
  | string
  | number
  | bigint
  | boolean
  | null
  | undefined
  | readonly Serializable[]
  | { [key: string]: Serializable }
  | Map<Serializable, Serializable>
  | Set<Serializable>
  | Date
  | RegExp
  | URL
  | URLSearchParams
  | Error
  | ArrayBuffer
  | ArrayBufferView
  | Blob
  | FormData
  | Headers
  | Request
  | Response
  | ReadableStream
  | WritableStream
  | AbortController
  | AbortSignal
  // A step or a workflow, which its type does not tell from any other async function.
  | ((...args: never[]) => Promise<unknown>);
