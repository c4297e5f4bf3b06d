import { app, settings } from './app.mjs'

const { hostname, port } = new URL(settings.issuer)
app.listen(port, hostname, (error) => console.log(error?.message ?? `Open ${settings.issuer}`))
