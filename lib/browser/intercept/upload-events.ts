/** The events of `xhr.upload`. The caller sees one upload, however often the body has to be sent. */
export interface UploadEvents {
  /** Only the first call counts. */
  start(total?: number): void
  /** Takes an event of the current try. */
  hear: (event: ProgressEvent) => void
  /** Ends an upload that is still under way with `abort`, `error` or `timeout`. */
  fail(type: string): void
}

export function fireProgress(target: EventTarget, type: string, from: ProgressEventInit = {}): void {
  const { lengthComputable, loaded, total } = from
  target.dispatchEvent(new ProgressEvent(type, { lengthComputable, loaded, total }))
}

export function uploadEvents(upload: XMLHttpRequestUpload, hasBody: boolean): UploadEvents {
  let stage: 'waiting' | 'sending' | 'over' = hasBody ? 'waiting' : 'over'
  let furthest = -1

  function begin(progress?: ProgressEventInit): void {
    if (stage !== 'waiting') return
    stage = 'sending'
    fireProgress(upload, 'loadstart', progress)
  }

  function finish(type: string, progress?: ProgressEventInit): void {
    if (stage !== 'sending') return
    stage = 'over'
    fireProgress(upload, type, progress)
    fireProgress(upload, 'loadend', progress)
  }

  return {
    start: (total = 0) => begin({ lengthComputable: total > 0, total }),

    hear(event) {
      if (event.type === 'loadstart') begin(event)
      else if (event.type === 'load') finish('load', event)
      else if (stage === 'sending' && event.loaded > furthest) {
        furthest = event.loaded
        fireProgress(upload, 'progress', event)
      }
    },

    fail: finish,
  }
}
