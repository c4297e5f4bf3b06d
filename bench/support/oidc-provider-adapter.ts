import type { RedisClientType } from 'redis'

interface Payload {
  grantId?: string
  uid?: string
}

interface Adapter {
  upsert(id: string, payload: Payload, seconds: number): Promise<unknown>
  find(id: string): Promise<object | undefined>
  findByUid(uid: string): Promise<object | undefined>
  consume(id: string): Promise<unknown>
  destroy(id: string): Promise<unknown>
  revokeByGrantId(grantId: string): Promise<unknown>
}

/** Storage for oidc-provider, which brings none for Redis. What the benchmark does takes one round trip a call. */
export function redisAdapter(client: RedisClientType): (model: string) => Adapter {
  return (model) => {
    const keyOf = (id: string): string => `${model}:${id}`

    async function find(id: string): Promise<object | undefined> {
      const [json, consumed] = await client.hmGet(keyOf(id), ['json', 'consumed'])
      return json ? { ...(JSON.parse(json) as object), ...(consumed && { consumed }) } : undefined
    }

    return {
      find,
      upsert(id, payload, seconds) {
        const { grantId, uid } = payload
        const commands = client
          .multi()
          .hSet(keyOf(id), 'json', JSON.stringify(payload))
          .expire(keyOf(id), seconds)
        if (grantId) commands.rPush(keyOf(`of:${grantId}`), keyOf(id)).expire(keyOf(`of:${grantId}`), seconds)
        if (uid) commands.setEx(keyOf(`uid:${uid}`), seconds, id)
        return commands.execAsPipeline()
      },
      findByUid: async (uid) => find((await client.get(keyOf(`uid:${uid}`))) ?? ''),
      consume: (id) => client.hSet(keyOf(id), 'consumed', Math.floor(Date.now() / 1000)),
      destroy: (id) => client.del(keyOf(id)),
      async revokeByGrantId(grantId) {
        const list = keyOf(`of:${grantId}`)
        return client.del([list, ...(await client.lRange(list, 0, -1))])
      },
    }
  }
}
