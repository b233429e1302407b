export { GoogleAuth, JWTAccess } from 'google-auth-library';
