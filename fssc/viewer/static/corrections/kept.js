// Records of answers and names, in this browser's own storage. The server says which to write, to remove and to offer
// (see ui/corrections/shelf.py).

const KEPT_PREFIX = "fssc-answers/";

export class Kept {
  hasFailed = false;
  handledTimes = (window.fsscHandledTimes ??= new Map());

  // Storage may be full or switched off.
  attempt(action) {
    try {
      return action();
    } catch {
      return undefined;
    }
  }

  read(key) {
    return this.attempt(() => JSON.parse(localStorage.getItem(key))) ?? {};
  }

  // Returns the stored records that have operations from another tab. They stay until the server has merged them.
  save({ write, remove }) {
    const conflicts = [];
    const isSaved = this.attempt(() => {
      for (const [key, record] of Object.entries(write)) {
        if (this.handledTimes.get(key) === record.time) continue;
        const [stored, ids] = [this.read(key), new Set(record.operations.map(({ id }) => id))];
        if (stored.operations?.some?.(({ id }) => !ids.has(id))) conflicts.push([key, stored]);
        else localStorage.setItem(key, JSON.stringify(record));
        this.handledTimes.set(key, record.time);
      }
      for (const key of remove) localStorage.removeItem(key);
      return true;
    });
    this.hasFailed = Object.keys(write).length > 0 && !isSaved;
    return conflicts;
  }

  // The records that the server lacks, or has only as they once were.
  newerThan(known) {
    const keys = (this.attempt(() => Object.keys(localStorage)) ?? []).filter((key) => key.startsWith(KEPT_PREFIX));
    return keys.map((key) => [key, this.read(key)]).filter(([key, record]) => !(key in known) || record.time !== known[key]);
  }
}
