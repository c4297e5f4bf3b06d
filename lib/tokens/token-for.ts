export * from '../logins/token-for'
