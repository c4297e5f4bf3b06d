import axios, { type AxiosInstance } from 'axios'
import type { Client } from 'express-spa-guard/browser'

export function createApi(client: Client, baseURL: string): AxiosInstance {
  return axios.create({ baseURL, adapter: 'fetch', env: { fetch: client.fetch } })
}
