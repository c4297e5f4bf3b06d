import axios, { type AxiosInstance } from 'axios'
import type { Client } from 'express-spa-guard/browser'

export function createApi(client: Client, baseURL: string): AxiosInstance {
  const api = axios.create({
    baseURL,
    adapter: 'fetch',
    // With no Request class, axios hands over the body itself, so the client can send it again.
    env: { fetch: client.fetch, Request: null as never },
  })

  // Only the client knows how much has been sent, so it is given axios's callback.
  api.interceptors.request.use((config) => {
    const report = config.onUploadProgress
    if (!report) return config
    let before = 0
    const onUploadProgress = ({ loaded, total }: { loaded: number; total: number }): void => {
      const bytes = Math.max(loaded - before, 0)
      before = loaded
      report({ loaded, total, bytes, progress: loaded / total, lengthComputable: true, upload: true })
    }
    return { ...config, fetchOptions: { ...config.fetchOptions, onUploadProgress } }
  })
  return api
}
