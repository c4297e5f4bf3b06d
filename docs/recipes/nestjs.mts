import { Controller, Get, type INestApplication, type MiddlewareConsumer, Module, Req } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import type { Request } from 'express'
import { apiGuard, type ApiGuardOptions, requiredScopes } from 'express-spa-guard'

@Controller('api/orders')
class OrdersController {
  @Get()
  list(@Req() { auth }: Request): object {
    return { of: auth.userId }
  }
}

@Module({ controllers: [OrdersController] })
class AppModule {
  configure(consumer: MiddlewareConsumer): void {
    consumer.apply(requiredScopes('orders')).forRoutes(OrdersController)
  }
}

export async function createApp(options: ApiGuardOptions): Promise<INestApplication> {
  const app = await NestFactory.create(AppModule)
  // On the path, not on a controller, so that preflights and Nest's own 404s pass the guard too.
  app.use('/api', apiGuard(options))
  return app
}
