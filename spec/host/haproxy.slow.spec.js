import path from 'node:path'
import request from 'supertest'
import { folderWith, freePort, until } from '../../harness/loopback'
import { start } from '../../harness/processes'
import { idIn } from '../support/oauth'
import { startSuite } from '../support/suite'

it.each([
  ['GET /', 'option httpchk GET /\n  http-check expect string <title>Shop'],
  ['its default request', 'option httpchk'],
  ['HTTP/1.1', 'option httpchk\n  http-check send meth GET uri / ver HTTP/1.1 hdr Host shop.example'],
])('P12: HAProxy checks 8 servers with %s, and none goes down', async (_, check) => {
  const statuses = []
  const note = (req, res, next) => (res.on('finish', () => statuses.push(res.statusCode)), next())
  const host = { limit: { limit: 2 }, ban: { after: 1 } }
  const suite = await startSuite({ host, before: (apps) => apps.host.use(note) })
  const port = await freePort()
  const server = (_, index) => `  server app${index} ${new URL(suite.host).host} check inter 100ms fall 1`
  const config = `global
  nbthread 1
  maxconn 100
listen shop
  mode http
  bind 127.0.0.1:${port}
  timeout connect 30s
  timeout check 30s
  timeout client 30s
  timeout server 30s
  option forwardfor
  ${check}
${Array.from({ length: 8 }, server).join('\n')}
`
  const haproxy = start('haproxy', [
    '-db',
    '-f',
    path.join(folderWith({ 'haproxy.cfg': config }), 'haproxy.cfg'),
  ])

  await until(() => statuses.length >= 40)
  expect([new Set(statuses), suite.events]).toEqual([new Set([200]), []])
  // A check that times out on a busy machine is no refusal.
  expect(haproxy.output()).not.toMatch(/Layer7 (wrong status|invalid response)/)
  const visit = () => request(`http://127.0.0.1:${port}`).get('/').expect(200)
  expect(idIn((await until(visit)).text)).toEqual(expect.any(String))
})
