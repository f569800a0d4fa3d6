// Lets code in workerd watch what Perdure asks of an object's storage and of D1.

export interface StorageTap {
  /** Called before the query runs. It may throw to refuse it. */
  query?(sql: string, bindings: unknown[]): void;
  rows?(read: number, written: number, sql: string): void;
  alarmWritten?(): void;
  destroyed?(): void;
}

export function tapStorage(storage: DurableObjectStorage, tap: StorageTap): void {
  const { sql } = storage;
  const exec = sql.exec.bind(sql);
  sql.exec = ((query: string, ...bindings: unknown[]) => {
    tap.query?.(query, bindings);
    const cursor = exec(query, ...bindings);
    // A cursor counts rows as it is read, which its caller does before any await.
    queueMicrotask(() => tap.rows?.(cursor.rowsRead, cursor.rowsWritten, query));
    return cursor;
  }) as typeof exec;
  Object.defineProperty(storage, "sql", { value: sql });
  const listeners = { setAlarm: tap.alarmWritten, deleteAlarm: tap.alarmWritten, deleteAll: tap.destroyed };
  for (const [name, listener] of Object.entries(listeners)) {
    const original = Reflect.get(storage, name).bind(storage);
    Reflect.set(storage, name, (...args: unknown[]) => {
      listener?.();
      return original(...args);
    });
  }
}

export interface TappedStatement {
  sql: string;
  bindings: unknown[];
  meta: D1Meta;
}

/** Reports each statement of each batch, which is the only way Perdure uses D1. Dispose of the result to stop. */
export function tapDatabase(database: D1Database, listener: (statement: TappedStatement) => void): Disposable {
  const { batch } = database;
  database.batch = async <Row>(statements: D1PreparedStatement[]) => {
    const results = (await batch.call(database, statements)) as D1Result<Row>[];
    for (const [at, { meta }] of results.entries()) {
      const { statement: sql, params: bindings } = statements[at] as any;
      listener({ sql, bindings, meta });
    }
    return results;
  };
  return { [Symbol.dispose]: () => void Object.assign(database, { batch }) };
}
