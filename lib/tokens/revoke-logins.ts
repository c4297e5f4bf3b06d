export * from '../logins/revoke-logins'
